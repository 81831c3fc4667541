from dataclasses import replace

import numpy as np

from vo_ros.cli.main import main
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.rotation import so3_log
from vo_ros.recordings.calibration.saving import save_rig
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save


def test_run_saves_the_knock_that_it_found_and_never_over_the_calibration_in_use(tmp_path, capsys):
    rig, pitch = street_rig(400, 240), np.radians(0.3)
    knocked = Rig(rig.camera, rig.right, se3_exp(np.array([0, 0, 0, pitch, 0, 0])) @ rig.right_from_left)
    drive, out = tmp_path / "drive", tmp_path / "out"
    save(replace(street("stereo", 40, rig=knocked), rig=rig), drive)
    assert main(["run", str(drive), "--out", str(out)]) == 0
    learned = out / "learned" / "left.yaml"
    for rectified in (False, True):
        found = open_recording(drive, calib=learned, rectified=rectified).rig
        assert abs(so3_log(found.right_from_left[:3, :3])[0] - pitch) < 0.2 * pitch
    before = learned.read_text()
    assert main(["run", str(drive), "--out", str(out), "--calib", str(learned)]) == 2
    assert "would be overwritten" in capsys.readouterr().err and learned.read_text() == before


def test_a_mono_run_replaces_the_files_of_a_stereo_run(tmp_path):
    recording = street("mono", 5, rig=street_rig(160, 120))
    save(recording, tmp_path / "drive")
    save_rig(street_rig(160, 120), tmp_path / "out" / "learned", True)
    assert main(["run", str(tmp_path / "drive"), "--out", str(tmp_path / "out")]) == 0
    (path,) = (tmp_path / "out" / "learned").iterdir()
    assert path.name == "camera.yaml"
    assert np.allclose(open_recording(tmp_path / "drive", calib=path).rig.camera.matrix, recording.rig.camera.matrix)
