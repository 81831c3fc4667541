"""Real recordings through the real player into the nodes."""

from itertools import islice

import numpy as np
import pytest
from nodes.contract import aligned_error, assert_contract, poses

from vo_ros.cli.main import main
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.trajectory import read_trajectory


@pytest.mark.parametrize(
    ("mode", "name", "path", "least", "rmse_m"),
    [
        ("stereo", "kitti06", "kitti06/sequences/06", 48, 0.3),
        ("mono", "kitti00", "kitti00/sequences/00", 184, 1.5),
        ("rgbd", "kitchen", "kitchen", 152, 0.08),
    ],
)
def test_node_follows_a_real_recording(bench, data, mode, name, path, least, rmse_m):
    node = bench.node(mode)
    bench.play(data / path)
    assert len(bench.odom) >= least
    assert_contract(bench)
    assert aligned_error(bench.odom, read_trajectory(data / "groundtruth" / f"{name}.tum"), mode == "mono") < rmse_m
    assert bench.reports()[-1]["metric"] == str(mode != "mono").lower()
    assert node.log.count("scale is arbitrary") == (mode == "mono")
    if name.startswith("kitti"):
        early = poses(bench.odom)[40, :3, 3]
        assert early[0] > 0.99 * np.linalg.norm(early)


def assert_same_as_offline(odom, recording, count):
    core = Odometry(recording.rig, recording.mode)
    offline = [core.step(frame).world_from_camera for frame in islice(recording.frames(), count)]
    np.testing.assert_allclose(BASE_FROM_OPTICAL.T @ poses(odom) @ BASE_FROM_OPTICAL, offline, atol=1e-3)


def test_an_unrectified_pair_needs_no_setting_and_gives_the_offline_poses(bench, data):
    recording = open_recording(data / "euroc_mh01")
    node = bench.node("stereo")
    bench.play(data / "euroc_mh01")
    assert_contract(bench)
    assert_same_as_offline(bench.odom, recording, recording.length)
    assert aligned_error(bench.odom, read_trajectory(data / "groundtruth/euroc_mh01.tum"), False) < 0.03
    assert "rectified" not in node.log and "swapped" not in node.log


def test_a_converted_bag_gives_the_offline_poses_of_its_source(bench, saved, tmp_path):
    pytest.importorskip("rosbags", reason="needs `pip install rosbags`")
    assert main(["convert", str(saved("stereo")), "--out", str(tmp_path / "bag")]) == 0
    bench.node("stereo")
    bench.play(tmp_path / "bag", "--end", 1.9)
    assert_contract(bench)
    assert_same_as_offline(bench.odom, open_recording(saved("stereo")), 20)
