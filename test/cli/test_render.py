import numpy as np
import pytest

from vo_ros.cli.main import main
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import loop_route, street, street_rig
from vo_ros.recordings.trajectory import Trajectory, write_trajectory


@pytest.mark.parametrize("mode", ["mono", "stereo", "rgbd"])
def test_what_is_read_back_is_what_was_rendered(tmp_path, mode):
    assert main(["render", "--out", str(tmp_path), "--mode", mode, "--frames", "3", "--size", "160x120"]) == 0
    saved, rendered = open_recording(tmp_path), street(mode, 3, rig=street_rig(160, 120))
    assert (saved.mode, saved.rig.camera) == (mode, rendered.rig.camera)
    assert saved.rig.baseline == pytest.approx(rendered.rig.baseline)
    np.testing.assert_allclose(saved.groundtruth.poses, rendered.groundtruth.poses, atol=1e-8)
    for one, other in zip(saved.frames(), rendered.frames(), strict=True):
        assert one.stamp_ns == other.stamp_ns
        assert np.array_equal(one.image, other.image) and np.array_equal(one.right, other.right)
        if mode == "rgbd":
            np.testing.assert_allclose(one.depth, np.where(other.depth < 65.5355, other.depth, 0), atol=6e-4)


def test_it_follows_a_route_and_never_overwrites(tmp_path, capsys):
    route = loop_route(80)[::20]
    write_trajectory(tmp_path / "route.txt", Trajectory(np.arange(4), route), "kitti")
    command = ["render", "--out", str(tmp_path / "out"), "--route", str(tmp_path / "route.txt"), "--size", "64x48"]
    assert main(command) == 0
    np.testing.assert_allclose(open_recording(tmp_path / "out").groundtruth.poses, route, atol=1e-8)
    assert main(command) == 2 and "not empty" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--size=wide", "--size=99999x100", "--frames=0", "--fps=nan", "--seed=-1"])
def test_bad_options_write_nothing(tmp_path, option):
    assert main(["render", "--out", str(tmp_path / "out"), option]) == 2
    assert not (tmp_path / "out").exists()
