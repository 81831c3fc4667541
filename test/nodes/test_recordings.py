"""Real recordings through the real player into the nodes."""

import numpy as np
import pytest
from nodes.contract import aligned_error, assert_contract, poses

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
    # In lockstep the count does not depend on how busy the computer is.
    player = bench.start("play", data / path, "--lockstep", "--rate", "inf")
    bench.until(lambda: len(bench.odom) >= least // 2)
    bench.until(player.ended)
    assert player.popen.returncode == 0
    assert len(bench.odom) >= least
    assert_contract(bench)
    assert aligned_error(bench.odom, read_trajectory(data / "groundtruth" / f"{name}.tum"), mode == "mono") < rmse_m
    assert bench.reports()[-1]["metric"] == str(mode != "mono").lower()
    assert node.log.count("scale is arbitrary") == (mode == "mono")
    if name.startswith("kitti"):
        early = poses(bench.odom)[40, :3, 3]
        assert early[0] > 0.99 * np.linalg.norm(early)
