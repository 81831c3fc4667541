"""Time, lost images, overload, services, parameters and signals."""

import signal
import time
from dataclasses import fields, replace

import numpy as np
import pytest
from nodes.contract import assert_follows, poses, steps

from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.settings import Settings

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import Image

from vo_ros.nodes.odometry.outputs.publishers import Trail
from vo_ros.nodes.runtime.rclpy_messages import pose_message


def test_a_repeated_stamp_is_skipped_and_a_jump_back_restarts(bench, driver, scene):
    recording, frames = scene("rgbd")
    node, camera = bench.node("rgbd", use_sim_time="true"), driver(recording).connect()
    first = camera.feed(frames[:8])
    camera.feed(frames[:8])
    bench.said(node, "time jumped back by 0.70 s")
    np.testing.assert_allclose(poses(bench.odom[8:]), poses(first), atol=1e-9)
    bench.report(resets="1")
    camera.feed(frames[7:8], posed=False)
    bench.said(node, "frame skipped", "repeats")
    camera.feed(frames[8:10])
    assert len(bench.odom) == 18
    assert_follows(bench.odom[8:], recording.groundtruth)


def test_a_covered_lens_gives_no_confident_pose_and_no_jump(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo")
    camera, dark = driver(recording).connect(), np.full_like(frames[0].image, 8)
    before = camera.feed(frames[:10])
    camera.feed([replace(frame, image=dark, right=dark) for frame in frames[10:30]], posed=False)
    assert bench.report(state="lost")["reason"]
    coasted = bench.odom[10:]
    variances = [message.twist.covariance[0] for message in coasted]
    assert 0 < len(coasted) <= 5 and variances == sorted(variances)
    assert variances[0] > 10 * before[-1].twist.covariance[0]
    assert_follows(camera.feed(frames[30:40]), recording.groundtruth)
    bench.report(state="tracking")
    assert "coasting" in {report["state"] for report in bench.reports()}
    assert steps(bench.odom).max() < 0.8


def test_the_newest_frame_wins_and_drops_are_counted(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo", max_tracks=2000)
    camera = driver(recording).connect()
    camera.feed(frames[:1])
    count, lags = 600, []
    for index in range(1, count + 1):
        camera.send(replace(frames[index // 20], stamp_ns=index * 1_000_000))
        bench.pause(0.001)
        lags.append(index - stamp_ns(bench.odom[-1]) // 1_000_000)
    bench.until(lambda: stamp_ns(bench.odom[-1]) == count * 1_000_000)
    dropped = bench.until(lambda: int(bench.reports()[-1]["dropped_frames"]))
    assert len(bench.odom) + dropped <= count + 1
    # Behind a queue the node would answer every frame in turn, and fall ever further behind.
    assert len(bench.odom) < count and np.median(lags[-200:]) < count / 4


def test_services_and_set_pose(bench, driver, scene):
    recording, frames = scene("stereo")
    path, tracks = bench.listen(Path, "path"), bench.listen(Image, "tracks/image")
    setter = bench.create_publisher(PoseWithCovarianceStamped, "set_pose", 1)
    node, camera = bench.node("stereo"), driver(recording).connect()
    last = camera.feed(frames[:5])[-1]
    bench.until(lambda: path and path[-1].poses[-1].pose == last.pose.pose)
    assert len(path[-1].poses) == 5 and path[-1].header.frame_id == "odom"
    image = bench.until(lambda: tracks)[-1]
    assert image.encoding == "bgr8" and np.ptp(np.reshape(image.data, (-1, 3)), axis=1).any()

    bench.call("pause_odom")
    bench.report(state="paused")
    assert not camera.feed(frames[5:8], posed=False)
    bench.call("resume_odom")
    np.testing.assert_allclose(poses(camera.feed(frames[8:12]))[0], poses([last])[0], atol=1e-9)

    wanted, message = (
        make_pose(so3_exp(np.array([0, 0, np.pi / 2])), np.array([10, 20, 1])),
        PoseWithCovarianceStamped(),
    )
    message.pose.pose.orientation.w = 0.0
    setter.publish(message)
    bench.said(node, "set_pose is ignored", "zero quaternion")
    message.header.frame_id, message.pose.pose = "elsewhere", pose_message(0, "", wanted).pose
    setter.publish(message)
    bench.said(node, "set_pose is in the frame elsewhere")
    bench.pause(0.1)
    moved = poses(camera.feed(frames[12:16]))
    np.testing.assert_allclose(moved[0], wanted, atol=1e-9)
    np.testing.assert_allclose(moved[-1, :3, 3], [10, 22.1, 1], atol=0.1)

    bench.call("reset_odom")
    np.testing.assert_allclose(poses(camera.feed(frames[16:18]))[0], np.eye(4), atol=1e-9)


def test_the_path_stays_bounded_and_keeps_both_ends():
    trail = Trail()
    for index in range(5000):
        trail.add(index, "odom", make_pose(np.eye(3), np.array([index, 0.0, 0.0])))
    xs = [each.pose.position.x for each in trail.message().poses]
    assert 250 <= len(xs) <= 500 and (xs[0], xs[-1]) == (0, 4999) and np.diff(xs).max() <= 20


def test_parameters_are_described_and_change_or_give_a_reason(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo", max_coast_s=1, max_track=3), driver(recording).connect()
    bench.said(node, "unknown parameter 'max_track'", "did you mean 'max_tracks'")
    keys = fields(Settings)
    answer = bench.ask(DescribeParameters, "stereo_odometry/describe_parameters", names=[key.name for key in keys])
    for key, described in zip(keys, answer.descriptors, strict=True):
        assert described.description
        assert bool(described.integer_range or described.floating_point_range) == (type(key.default) in (int, float))

    camera.feed(frames[:3])
    many = int(bench.report(frames="3")["inliers"])
    assert bench.set_parameter("max_tracks", 60).successful
    camera.feed(frames[3:30])
    assert int(bench.report(frames="30")["inliers"]) <= 75 < many
    for name, value, reason in (
        ("max_tracks", 5, "50"),
        ("max_tracks", "many", "whole number"),
        ("frame_id", "other", "only at start-up"),
        ("detector", "surf", "shi_tomasi"),
    ):
        result = bench.set_parameter(name, value)
        assert not result.successful and reason in result.reason


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "max_tracks:=5"], "max_tracks=5 is out of range"),
        (["-p", "mask:=missing.png"], "missing.png"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
    ],
)
def test_bad_arguments_get_one_message_and_status_2(bench, arguments, words):
    node = bench.start("node", "stereo", "--ros-args", *arguments)
    bench.until(node.ended)
    assert node.popen.returncode == 2 and words in bench.said(node, "vo_ros: ")


@pytest.mark.parametrize(("number", "loop_closure"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_a_signal_ends_a_busy_node_cleanly(bench, driver, scene, number, loop_closure):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo", loop_closure=loop_closure), driver(recording).connect()
    camera.feed(frames[:2])
    for frame in frames[2:8]:
        camera.send(frame)
    sent = time.monotonic()
    assert node.stop(number) == 0
    assert time.monotonic() - sent < 2
