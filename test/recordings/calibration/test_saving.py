from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import se3_exp, transform
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.calibration.saving import is_rectified, save_rig

PINHOLE = Camera(640, 480, 500.0, 500.0, 320.0, 240.0)
BENT = replace(PINHOLE, fx=503.0, fy=503.0, distortion=(0.01, 0, 0, 0, 0))
RAW = Camera(640, 480, 458.0, 457.0, 327.0, 248.0, distortion=(-0.28, 0.07, 2e-4, 2e-5, 0))
WIDE = Camera(640, 480, 200.0, 200.0, 320.0, 240.0, "double_sphere", (-0.2, 0.6))


def placed(turn, shift=(-0.1, 0, 0)):
    return se3_exp(np.array([0, 0, 0, *turn])) @ se3_exp(np.array([*shift, 0, 0, 0]))


PAIRS = {
    "rectified": Rig(PINHOLE, PINHOLE, placed((0, 0, 0))),
    "bent": Rig(BENT, BENT, placed((0, 0, 0))),
    "pitched": Rig(BENT, BENT, placed((0.005, 0, 0))),
    "knocked": Rig(BENT, BENT, placed((0.005, -0.003, 0.004), (-0.54, 0, 0))),
    "raw": Rig(RAW, replace(RAW, fx=455.0, cy=255.0), placed((0.014, 0.002, -0.003), (-0.11, 0.001, -0.002))),
    "stacked": Rig(RAW, RAW, placed((0.01, 0.002, 0), (0.001, -0.1, 0))),
    "wide": Rig(WIDE, WIDE, placed((0.01, 0.002, 0))),
}


def read(path, rectified, stereo=True):
    return read_calibration(path, Wanted((640, 480), stereo, rectified=rectified))


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize(("saved_as", "read_as"), [(False, False), (True, False), (True, True)])
def test_a_pair_reads_back(tmp_path, name, saved_as, read_as):
    rig = PAIRS[name]
    assert save_rig(rig, tmp_path, saved_as) == [tmp_path / "left.yaml", tmp_path / "right.yaml"]
    found = read(tmp_path / "left.yaml", read_as)
    assert (found.camera, found.right) == (rig.camera, rig.right)
    assert np.allclose(found.right_from_left, rig.right_from_left, rtol=0, atol=1e-8)


@pytest.mark.parametrize("camera", [PINHOLE, RAW, WIDE])
def test_one_camera_reads_back(tmp_path, camera):
    (path,) = save_rig(Rig(camera), tmp_path / "new" / "folder", False)
    assert path.name == "camera.yaml" and read(path, None, stereo=False).camera == camera


@pytest.mark.parametrize(("name", "rectified"), [("raw", False), ("knocked", True)])
def test_opencv_rectifies_with_the_files_as_image_proc_would(tmp_path, name, rectified):
    rig, points = PAIRS[name], np.random.default_rng(0).uniform((-1, -1, 4), (1, 1, 9), (50, 3))
    views, seen = (rig.camera.project(points), rig.right.project(transform(rig.right_from_left, points))), []
    for path, pixels in zip(save_rig(rig, tmp_path, rectified), views, strict=True):
        matrices = [each for each in yaml.safe_load(path.read_text()).values() if isinstance(each, dict)]
        k, d, r, p = (np.reshape(each["data"], (each["rows"], each["cols"])) for each in matrices)
        seen.append(cv2.undistortPoints(pixels[:, None], k, d, R=r, P=p)[:, 0])
    disparity, rows_apart = (seen[0] - seen[1]).T
    assert np.abs(rows_apart).max() < 0.01 and np.allclose(-p[0, 3] / disparity, points[:, 2], rtol=0.01)


def test_only_an_undistorted_parallel_pair_counts_as_rectified():
    assert [name for name, rig in PAIRS.items() if is_rectified(rig)] == ["rectified"]


def test_a_failed_write_leaves_the_older_files_and_nothing_else(tmp_path, monkeypatch):
    before = {path: path.read_text() for path in save_rig(PAIRS["raw"], tmp_path, False)}
    monkeypatch.setattr("os.getpid", lambda: 1)
    (tmp_path / ".right.1.part").symlink_to(tmp_path / "missing" / "file")
    with pytest.raises(OSError):
        save_rig(PAIRS["bent"], tmp_path, False)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
