"""`run` with a map, and `vo_ros map`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from vo_ros.cli.main import main
from vo_ros.recordings.map_file import read_map
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save
from vo_ros.recordings.trajectory import read_trajectory

RELEASED = Path(__file__).parents[1] / "released" / "street_v1.vomap"


def test_map_describes_and_exports(tmp_path, capsys):
    assert main(["map", str(RELEASED), "--out", str(tmp_path)]) == 0
    said = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.replace(":", "").splitlines())
    saved = read_map(RELEASED, 50)
    assert int(said["keyframes"]) == len(saved.keyframes) and said["extent"].endswith(" m")
    np.testing.assert_allclose(read_trajectory(tmp_path / "map_keyframes.tum").poses, saved.poses, atol=1e-5)
    body = (tmp_path / "map_landmarks.ply").read_bytes().partition(b"end_header\n")[2]
    cloud = np.frombuffer(body, [("position", "<f4", 3), ("colour", "u1", 3)])
    assert len(cloud) == int(said["landmarks"]) > 300 and cloud["colour"].std() > 10
    assert np.percentile(cloud["position"][:, 1], 95) == pytest.approx(1.65, abs=0.2)  # the road


def test_map_names_a_file_that_is_none(tmp_path, capsys):
    assert main(["map", str(tmp_path / "gone")]) == 2
    assert f"{tmp_path}/gone: no such file" in capsys.readouterr().err


@pytest.mark.slow
def test_run_localises_in_a_map_and_extends_it(tmp_path, capsys):
    drive, out, path = tmp_path / "drive", tmp_path / "out", tmp_path / "street.vomap"
    save(street("stereo", 28, rig=street_rig(400, 240)), drive)
    shutil.copy(RELEASED, path)
    words = ["run", str(drive), "--out", str(out), "--set", "loop_closure=true", "--set", f"save_map={path}"]
    assert main(words) == 2 and "exists; extend it" in capsys.readouterr().err
    assert main([*words, "--set", f"load_map={path}"]) == 0
    found, ground_truth = read_trajectory(out / "trajectory_map.tum"), read_trajectory(drive / "groundtruth.tum")
    assert len(found) == json.loads((out / "report.json").read_text())["localized"] == 27
    np.testing.assert_allclose(found.poses, ground_truth.poses[1:], atol=0.1)
    assert "over the loaded map" in (out / "report.html").read_text()
    count = len(read_map(path, 50).keyframes)
    assert count > len(read_map(RELEASED, 50).keyframes) and f"{count} keyframes are saved" in capsys.readouterr().out
