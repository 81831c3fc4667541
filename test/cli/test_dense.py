import re

import cv2
import numpy as np
import pytest
from onnx_models import write_road_model

from vo_ros.cli.main import main
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("street")
    save(street("stereo", 8, rig=street_rig(320, 240)), path)
    return path


@pytest.mark.slow
def test_run_writes_the_maps_the_cloud_and_the_view_and_leaves_the_poses_alone(folder, tmp_path):
    command = ["run", str(folder), "--out", str(tmp_path)]
    assert main([*command, "--set", "dense_map=true"]) == 0
    depth = cv2.imread(str(tmp_path / "dense/0.000000000.tiff"), cv2.IMREAD_UNCHANGED)
    assert depth.dtype == np.float32 and depth.shape == (240, 320) and depth.min() == 0
    head, body = (tmp_path / "dense.ply").read_bytes().split(b"end_header\n")
    points = np.frombuffer(body, [("position", "<f4", 3), ("colour", "u1", 3)])["position"]
    assert f"vertex {len(points)}\n".encode() in head and len(points) > 10_000
    road = points[(np.abs(points[:, 0]) < 1) & (points[:, 2] < 10), 1]
    assert np.percentile(road, [5, 95]) == pytest.approx(1.65, abs=0.05)
    page, poses = (tmp_path / "report.html").read_text(), (tmp_path / "trajectory.tum").read_text()
    assert "<canvas" in page and not re.search(r'(src|href)="(?!data:)', page)

    (tmp_path / "dense/mine.tiff").touch()
    assert main(command) == 0
    assert (tmp_path / "trajectory.tum").read_text() == poses and not (tmp_path / "dense.ply").exists()
    assert [path.name for path in (tmp_path / "dense").iterdir()] == ["mine.tiff"]


@pytest.mark.slow
def test_a_model_gives_mono_its_first_frame_and_metres(folder, tmp_path):
    model = f"depth_model={write_road_model(tmp_path / 'road.onnx')}"
    assert main(["run", str(folder), "--mode", "mono", "--out", str(tmp_path / "out"), "--set", model]) == 0
    rows = np.loadtxt(tmp_path / "out/trajectory.tum")
    assert len(rows) == 8 and rows[-1, 3] == pytest.approx(7 * 0.7, rel=0.2)


@pytest.mark.parametrize(
    ("mode", "setting", "message"),
    [
        ("mono", "depth_model=absent.onnx", "absent.onnx: the depth model cannot be read"),
        ("stereo", "depth_model=a.onnx", "a prior for mono"),
        ("planar", "dense_map=true", "unset it in planar mode"),
    ],
)
def test_refusals(folder, tmp_path, capsys, mode, setting, message):
    assert main(["run", str(folder), "--mode", mode, "--out", str(tmp_path), "--set", setting]) == 2
    assert message in capsys.readouterr().err
