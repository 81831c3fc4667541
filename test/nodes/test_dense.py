"""The dense map and the depth network beside a live node."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from onnx_models import write_road_model

from vo_ros.messages.images import unpack_image
from vo_ros.messages.transforms import stamp_ns

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from sensor_msgs.msg import CameraInfo, Image, PointCloud2


def child_of(node):
    (child,) = Path(f"/proc/{node.popen.pid}/task/{node.popen.pid}/children").read_text().split()
    return int(child)


def test_depth_and_points_go_out_and_no_pose_waits_for_them(bench, driver, scene):
    recording, frames = scene("stereo")
    topics = {"dense/depth": Image, "dense/camera_info": CameraInfo, "dense/points": PointCloud2}
    heard = [bench.listen(kind, topic) for topic, kind in topics.items()]
    node, camera = bench.node("stereo", dense_map="true"), driver(recording).connect()
    camera.feed(frames[:12])
    (stamp, *_) = bench.until(lambda: set.intersection(*(set(map(stamp_ns, each)) for each in heard)))
    image, info, cloud = (next(message for message in each if stamp_ns(message) == stamp) for each in heard)
    assert image.encoding == "32FC1" and image.header == info.header and cloud.header.frame_id == "odom"
    assert np.nanmedian(unpack_image(image)[200]) * (200 - info.k[5]) / info.k[4] == pytest.approx(1.65, rel=0.1)
    points = np.frombuffer(cloud.data, "<f4").reshape(-1, 4)
    assert cloud.is_dense and np.median(points[np.abs(points[:, 1]) < 1, 2]) == pytest.approx(-1.65, abs=0.05)

    os.kill(child_of(node), signal.SIGSTOP)
    assert len(camera.feed(frames[12:24])) == 12
    os.kill(child_of(node), signal.SIGKILL)
    bench.said(node, "the dense map has stopped")
    assert len(camera.feed(frames[24:27])) == 3


def test_a_network_starts_mono_at_rest(bench, driver, scene, tmp_path):
    recording, frames = scene("mono")
    bench.node("mono", depth_model=write_road_model(tmp_path / "road.onnx"))
    camera, rng, count = driver(recording).connect(), np.random.default_rng(0), iter(range(10**6))

    def feed_still_frame():
        image = frames[0].image + rng.integers(0, 2, frames[0].image.shape, np.uint8)
        camera.feed([replace(frames[0], stamp_ns=next(count) * 10**7, image=image)], posed=False)

    bench.until(lambda: bench.odom, feed_still_frame)
    assert abs(bench.odom[0].pose.pose.position.x) < 0.01
