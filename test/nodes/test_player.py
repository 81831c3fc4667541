"""`vo_ros play`, heard by a plain subscriber."""

import signal
import time

import numpy as np
import pytest
from nodes.contract import assert_tracks_the_scene

from vo_ros.messages.transforms import stamp_ns

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image


def test_it_waits_for_a_subscriber_and_keeps_to_start_end_and_rate(bench, saved, scene):
    player = bench.start("play", saved("mono"), "--start", 1, "--end", 2, "--rate", 0.5)
    bench.said(player, "waiting for a subscriber on /image")
    clocks = bench.listen(Clock, "/clock")
    bench.listen(CameraInfo, "camera_info")
    images = bench.listen(Image, "image")
    subscribed = time.monotonic()
    bench.until(lambda: len(images) == len(clocks) == 11)
    assert time.monotonic() - subscribed > 3 + 2  # discovery and playing; a busy computer can only add to it
    bench.until(player.ended)
    frames = scene("mono")[1][10:21]
    assert [stamp_ns(image) for image in images] == [frame.stamp_ns for frame in frames]
    assert [clock.clock for clock in clocks] == [image.header.stamp for image in images]
    np.testing.assert_array_equal(np.array(images[0].data), frames[0].image.ravel())
    assert player.popen.returncode == 0 and "played 11 mono frames" in player.log


def test_it_loops_until_ctrl_c(bench, saved):
    node = bench.node("stereo", use_sim_time="true")
    player = bench.start("play", saved("stereo"), "--end", 0.5, "--loop", "--lockstep", "--rate", "inf")
    bench.until(lambda: len(bench.odom) > 12)
    assert player.stop(signal.SIGINT) == 0
    assert [stamp_ns(message) for message in bench.odom[:12]] == [index * 10**8 for index in range(6)] * 2
    bench.said(node, "time jumped back")


def test_in_lockstep_a_slow_node_loses_no_frame(bench, saved, scene):
    bench.node("stereo", max_tracks=2000, image_transport="compressed")
    bench.play(saved("stereo"), "--compressed")
    bench.report(frames="70", dropped_frames="0")
    assert_tracks_the_scene(bench, scene("stereo")[0])


@pytest.mark.parametrize("options", [["--rate", "0"], ["--start", "3", "--end", "2"], ["--start", "99", "--no-wait"]])
def test_options_that_play_nothing_are_refused(bench, saved, options):
    player = bench.start("play", saved("mono"), *options)
    bench.until(player.ended)
    assert player.popen.returncode == 2 and options[0] in bench.said(player, "vo_ros: ")
