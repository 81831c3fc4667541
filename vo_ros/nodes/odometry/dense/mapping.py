"""The dense map's topics."""

import itertools
from typing import Any

from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from vo_ros.arrays import Array
from vo_ros.dense.batches import Batcher
from vo_ros.geometry.camera import Rig
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.odometry.side_process import SideProcess
from vo_ros.odometry.frame import Estimate, Frame, Mode


class DenseMapping:
    """Hands keyframes to the mapper without ever waiting for it, and only while anyone listens."""

    def __init__(self, node: Any, settings: Settings, diagnostics: Diagnostics) -> None:
        topics = {"dense/camera_info": CameraInfo, "dense/depth": Image, "dense/points": PointCloud2}
        self._publishers = [node.create_publisher(kind, topic, 2) for topic, kind in topics.items()]
        self._odom_frame = settings.odom_frame_id if settings.dense_points_frame == "odom" else None
        self._batcher, self._numbers = Batcher(), itertools.count()
        self._setup: tuple[Any, ...] = ()
        self._process = SideProcess(
            "vo_ros.nodes.odometry.dense.mapping_process",
            self._publish,
            lambda: diagnostics.warn("the dense map has stopped, and the odometry goes on; please report it"),
        )

    def begin(self, rig: Rig, mode: Mode, mask: "Array | None") -> None:
        """Forget every frame, for a new core."""
        self._batcher, self._setup = Batcher(), (next(self._numbers), rig, mode, mask)

    def add(self, frame: Frame, estimate: Estimate, optical_frame: str, odom_from_world: Array) -> None:
        """Take a frame, stamped as its message was."""
        batches = self._batcher.add(frame, estimate)
        if batches and any(publisher.get_subscription_count() for publisher in self._publishers):
            request = self._setup, batches[-1], optical_frame, self._odom_frame, odom_from_world
            self._process.offer(lambda: request)

    def close(self) -> None:
        """End the mapper."""
        self._process.close()

    def _publish(self, serialised: list[bytes]) -> None:
        for publisher, message in zip(self._publishers, serialised, strict=False):
            publisher.publish(message)
