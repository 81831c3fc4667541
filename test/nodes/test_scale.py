"""Where one camera gets its metres."""

import numpy as np
import pytest
from nodes.contract import assert_follows, assert_tracks_the_scene, poses

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from sensor_msgs.msg import Range

from vo_ros.nodes.runtime.rclpy_messages import header


def test_stereo_start_needs_the_right_camera_only_at_first(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("mono", stereo_start="true"), driver(recording, mode="mono").connect()
    camera.feed(frames[:2])
    camera.feed(frames[2:15], lambda messages: [messages.pop(topic) for topic in list(messages) if "right" in topic])
    assert len(bench.odom) == 15
    assert_follows(bench.odom, recording.groundtruth, share=0.05)
    bench.report(metric="true")
    assert "arbitrary" not in node.log


def test_camera_height_gives_mono_metres(bench, driver, scene):
    recording, frames = scene("mono")
    node, camera = bench.node("mono", camera_height=1.65), driver(recording).connect()
    camera.feed(frames[:25])
    bench.report(metric="true")
    assert_follows(camera.feed(frames[25:45]), recording.groundtruth, share=0.1)
    assert "arbitrary" not in node.log


def test_planar_takes_its_scale_from_the_range_topic(bench, driver, scene):
    recording, frames = scene("planar")
    ranges = bench.create_publisher(Range, "range", 10)
    bench.node("planar")
    camera = driver(recording).connect()
    for frame in frames[:20]:
        ranges.publish(Range(header=header(frame.stamp_ns, "finder"), max_range=40.0, range=frame.range_m))
        bench.pause(0.01)
        camera.feed([frame])
    bench.report(metric="true")
    assert_follows(bench.odom, recording.groundtruth, share=0.05)


def test_planar_takes_its_scale_from_plane_distance(bench, scene, saved):
    recording, frames = scene("planar")
    bench.node("planar", plane_distance=frames[0].range_m)
    bench.play(saved("planar"), "--mode", "planar")
    assert_tracks_the_scene(bench, recording)
    assert_follows(bench.odom, recording.groundtruth, share=0.05)
    assert np.linalg.norm(poses(bench.odom)[-1, :3, 3]) > 3
