"""The base frame's true motion, whatever TF says and whenever it says it."""

import numpy as np
import pytest
from nodes.contract import assert_contract, assert_follows, assert_one_parent_each, poses, true_poses, twists

from vo_ros.geometry.pose import invert, make_pose, se3_log, transform
from vo_ros.geometry.rotation import matrix_from_euler
from vo_ros.messages.names import BASE_FROM_OPTICAL, OPTICAL_FRAME
from vo_ros.messages.transforms import pose_from_message, stamp_ns

BASE_FROM_LINK = make_pose(matrix_from_euler(np.radians([5, 20, -30])), np.array([1.5, -0.6, 0.9]))
BASE_FROM_CAMERA = BASE_FROM_LINK @ BASE_FROM_OPTICAL
ROBOT = ("base_link", "camera_link", BASE_FROM_LINK), ("camera_link", OPTICAL_FRAME, BASE_FROM_OPTICAL)


def test_tilted_and_off_centre_camera_gives_the_bases_motion_and_twist(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.publish_static(*ROBOT)
    bench.node("stereo")
    odom = driver(recording).connect().feed(frames[45:62])  # in the bend, where the lever arm counts
    assert_contract(bench, "base_link")
    assert_follows(odom, recording.groundtruth, BASE_FROM_CAMERA)
    ground_truth = true_poses(recording.groundtruth, odom, BASE_FROM_CAMERA)
    errors = np.abs(twists(odom)[1:] - se3_log(invert(ground_truth[:-1]) @ ground_truth[1:]) / 0.1)
    assert np.median(errors[:, :3], axis=0).max() < 0.15 and errors[:, 3:].max() < 0.03  # the lever arm adds 1 m/s
    cloud = np.frombuffer(bench.heard["landmarks"][-1].data, "<f4").reshape(-1, 4)
    below_m = transform(invert(BASE_FROM_CAMERA), cloud[:, :3])[:, 1]
    assert 1.2 < np.percentile(below_m, 95) < 2  # the lowest landmarks are on the road, 1.65 m below the camera


def test_named_base_frame_waits_for_late_tf(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo", frame_id="base_link"), driver(recording).connect()
    camera.feed(frames[:3], posed=False)
    bench.said(node, f"no transform from base_link to {OPTICAL_FRAME}")
    assert not bench.odom and not bench.links()
    bench.publish_static(*ROBOT)
    bench.until(lambda: bench.links("/tf_static"))
    bench.pause(0.3)
    camera.feed(frames[3:12])
    assert_contract(bench, "base_link")
    assert_follows(bench.odom, recording.groundtruth, BASE_FROM_CAMERA)


def test_late_tf_changes_the_base_and_gives_no_second_parent(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.publish_static()
    bench.node("stereo")
    camera = driver(recording).connect()
    camera.feed(frames[45:48])
    bench.publish_static(*ROBOT)
    bench.pause(0.3)
    camera.feed(frames[48:58])
    assert bench.odom[0].child_frame_id == "camera_link" and bench.odom[-1].child_frame_id == "base_link"
    ground_truth = true_poses(recording.groundtruth, bench.odom, BASE_FROM_CAMERA)
    np.testing.assert_allclose(poses(bench.odom)[-1], ground_truth[-1], atol=0.2)
    bench.until(bench.links)
    assert_one_parent_each(bench)


def test_bare_camera_gets_a_link_and_a_static_transform(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo")
    driver(recording).connect().feed(frames[:8])
    assert_contract(bench)
    (link,) = bench.until(lambda: bench.links("/tf_static"))
    assert (link.header.frame_id, link.child_frame_id) == ("camera_link", OPTICAL_FRAME)
    np.testing.assert_allclose(pose_from_message(link.transform), BASE_FROM_OPTICAL, atol=1e-12)


def test_named_base_frame_with_a_parent_moves_the_top_of_its_chain(bench, driver, scene):
    recording, frames = scene("stereo")
    footprint_from_base = make_pose(np.eye(3), np.array([0, 0, 0.3]))
    bench.publish_static(*ROBOT, ("base_footprint", "base_link", footprint_from_base))
    bench.node("stereo", frame_id="base_link")
    odom = driver(recording).connect().feed(frames[:4])
    link = bench.until(lambda: [each for each in bench.links() if stamp_ns(each) == stamp_ns(odom[-1])])[0]
    assert (odom[-1].child_frame_id, link.child_frame_id) == ("base_link", "base_footprint")
    np.testing.assert_allclose(pose_from_message(link.transform) @ footprint_from_base, poses(odom)[-1], atol=1e-9)
    assert_one_parent_each(bench)


def test_a_base_that_other_odometry_carries_is_left_alone(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.publish_static(*ROBOT, ("wheel_odom", "base_link", np.eye(4)))
    node = bench.node("stereo")
    odom = driver(recording).connect().feed(frames[:4])
    bench.said(node, "base_link already has the parent wheel_odom")
    assert odom[-1].child_frame_id == "base_link" and not bench.links()


def test_a_rival_on_tf_is_named_and_publish_tf_leaves_it_the_field(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.publish_static(*ROBOT)
    node, camera = bench.node("stereo"), driver(recording).connect()
    camera.feed(frames[:4])
    bench.until(lambda: len(bench.links()) == 4)
    assert "flickers" not in node.log
    bench.publish_moving("odom", "base_link", np.eye(4))
    bench.said(node, "another node also publishes odom -> base_link")
    assert bench.set_parameter("publish_tf", False).successful
    camera.feed(frames[4:8])
    assert len(bench.links()) == 5


def test_planar_motion_holds_z_roll_and_pitch(bench, driver, scene):
    recording, frames = scene("stereo")
    bench.node("stereo", planar_motion="true")
    odom = driver(recording).connect().feed(frames[45:62])
    np.testing.assert_allclose(poses(odom)[:, 2], np.tile([0, 0, 1, 0], (len(odom), 1)), atol=1e-12)
    assert not twists(odom)[:, 2:5].any()
    assert_follows(odom, recording.groundtruth)


def test_without_a_compiler_odometry_goes_out_and_the_node_says_why_tf_is_off(bench, driver, scene, runtime, tmp_path):
    if "pip wheels" not in runtime.describe():
        pytest.skip("a full ROS 2 has tf2_msgs")
    recording, frames = scene("stereo")
    node = bench.node("stereo", environment={"VO_ROS_CACHE": str(tmp_path), "CXX": "no-such-compiler"})
    assert_follows(driver(recording).connect().feed(frames[:6]), recording.groundtruth)
    bench.said(node, "TF is off", "compiler")
    assert not bench.links()
