"""Set-ups from the field, on the live nodes."""

from dataclasses import replace

import numpy as np
import pytest
from nodes.contract import assert_follows, steps
from nodes.test_commands import examine

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.names import OPTICAL_FRAME, static_links
from vo_ros.messages.transforms import stamp_ns
from vo_ros.recordings.scene import street, street_rig

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from sensor_msgs.msg import CameraInfo

from vo_ros.nodes.runtime.rclpy_messages import header, info_message

pytestmark = pytest.mark.slow


def test_a_thermal_pair_in_one_image_is_split_and_survives_a_step_of_its_clock(bench, driver, scene):
    recording, frames = scene("stereo")
    joined = [
        replace(frame, image=29000 + 3 * np.hstack([frame.image, frame.right]).astype(np.uint16), right=None)
        for frame in frames[:12]
    ]
    bench.node("stereo", split="left_right")
    camera = driver(recording)
    bench.destroy_publisher(camera.publishers.pop("right/image_rect"))
    ahead = [replace(frame, stamp_ns=frame.stamp_ns + 50 * 10**9) for frame in joined[:6]]
    camera.connect().feed(ahead)
    odom = camera.feed(joined[6:])
    assert [stamp_ns(message) for message in odom] == [frame.stamp_ns for frame in joined[6:]]
    assert_follows(odom, recording.groundtruth)
    np.testing.assert_allclose(steps(bench.odom), 0.7, atol=0.1)
    assert "clock stepped back" in bench.processes[0].log and bench.report(frames="12")["resets"] == "0"


def test_unaligned_depth_is_named_and_then_registered(bench, driver):
    wide, shift = Camera(212, 160, 100, 100, 105.5, 79.5), make_pose(np.eye(3), np.array([0.1, 0, 0]))
    # One street for both cameras, whose poses take turns along its route.
    route = np.array([make_pose(np.eye(3), np.array([x, 0, 0.5 * step])) for step in range(12) for x in (0, 0.1)])
    recording, other = (street("rgbd", route=route, rig=rig, fps=20) for rig in (street_rig(320, 240), Rig(wide)))
    views = zip(list(recording.frames())[::2], list(other.frames())[1::2], strict=True)
    unaligned = [replace(frame, depth=seen.depth) for frame, seen in views]

    def own_frame(messages):
        messages["depth/image"].header.frame_id = "depth_optical"

    bench.publish_static(*static_links(recording.rig), (OPTICAL_FRAME, "depth_optical", shift))
    node, camera = bench.node("rgbd"), driver(recording).connect()
    camera.feed(unaligned[:2], own_frame)
    bench.said(node, "/depth/image is not registered", "camera_info")
    publisher = bench.create_publisher(CameraInfo, "depth/camera_info", 10)
    bench.until(publisher.get_subscription_count)
    bench.pause(0.3)
    publisher.publish(info_message(header(0, "depth_optical"), info_fields(Rig(wide))[0]))
    bench.pause(0.3)
    assert_follows(camera.feed(unaligned[2:12], own_frame), recording.groundtruth)


def test_node_and_doctor_name_a_default_k_a_body_frame_and_two_views(bench, driver, scene):
    recording, frames = scene("mono")
    small = replace(recording.rig.camera, cx=80, cy=60)
    bench.publish_static(("base_link", OPTICAL_FRAME, np.eye(4)))
    node, camera = bench.node("mono"), driver(replace(recording, rig=Rig(small))).connect()
    double = replace(frames[2], image=np.hstack([frames[2].image] * 2))
    camera.feed([*frames[:2], double], posed=False)
    printed = examine(bench, [(camera, frames[0]), (driver(recording, remap=lambda topic: f"/usb/{topic}"), double)])
    for words in ("principal point (80, 60)", "does not look like an optical frame", "split:=left_right"):
        assert bench.said(node, words) and words in printed
