"""The topics that show the odometry. All but `odom` cost nothing without a subscriber."""

import math
import time
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from nav_msgs.msg import Path
from sensor_msgs.msg import Image, PointCloud2

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import transform
from vo_ros.messages.cdr import odometry_bytes
from vo_ros.nodes.odometry.outputs.base_motion import BaseState
from vo_ros.nodes.runtime.rclpy_messages import cloud_message, header, image_message, pose_message
from vo_ros.odometry.frame import Estimate
from vo_ros.odometry.odometry import Odometry
from vo_ros.report.overlay import draw_tracks

MAX_PATH_POSES = 500
_PATH_PERIOD_S = 0.25


class Trail:
    """A whole run in at most `MAX_PATH_POSES` poses: when it is full, every second one goes and the stride doubles."""

    def __init__(self) -> None:
        #: Each is a stamp, a frame and a pose, until a Path is asked for and it becomes a message.
        self._kept: list[Any] = []
        self._newest: Any = None
        self._last = np.full((4, 4), np.inf)
        self._moves, self._stride = 0, 1

    def add(self, stamp_ns: int, frame: str, pose: Array) -> None:
        """Take the newest pose. Standing still adds nothing."""
        self._newest = stamp_ns, frame, pose
        if np.abs(pose - self._last).max() < 1e-3:
            return
        if self._moves % self._stride == 0:
            self._kept.append(self._newest)
            self._newest = None
            if len(self._kept) == MAX_PATH_POSES - 1:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._last, self._moves = pose, self._moves + 1

    def message(self) -> Any:
        """Return the Path, which ends with the newest pose."""
        self._kept = [pose_message(*each) if isinstance(each, tuple) else each for each in self._kept]
        poses = self._kept + ([pose_message(*self._newest)] if self._newest else [])
        return Path(header=poses[-1].header, poses=poses)


class Publishers:
    """Publishes `odom`, `landmarks`, `path` and `tracks/image`."""

    def __init__(self, node: Any, odom_frame: str) -> None:
        self._frame = odom_frame
        self._odom = node.create_publisher(OdometryMessage, "odom", 50)
        self._landmarks = node.create_publisher(PointCloud2, "landmarks", 2)
        self._path = node.create_publisher(Path, "path", 2)
        self._tracks = node.create_publisher(Image, "tracks/image", 2)
        self._path_sent = -math.inf
        self.clear_path()

    def clear_path(self) -> None:
        """Start the path afresh."""
        self._trail, self._path_stale = Trail(), False

    def send_odometry(self, state: BaseState, base_frame: str) -> None:
        """Publish the pose."""
        self._odom.publish(serialised_odometry(state, self._frame, base_frame))

    def send_map(self, state: BaseState, core: Odometry, odom_from_world: Array) -> None:
        """Publish the landmarks, and extend the path."""
        self._trail.add(state.stamp_ns, self._frame, state.pose)
        self._path_stale = True
        if self._landmarks.get_subscription_count():
            landmarks = core.landmarks()
            points = transform(odom_from_world, landmarks.points)
            self._landmarks.publish(cloud_message(header(state.stamp_ns, self._frame), points, landmarks.intensities))

    def send_path(self) -> None:
        """Publish the path if it has grown, a few times a second."""
        now = time.monotonic()
        if self._path_stale and now - self._path_sent > _PATH_PERIOD_S and self._path.get_subscription_count():
            self._path.publish(self._trail.message())
            self._path_stale, self._path_sent = False, now

    def send_tracks(self, head: Any, image: Array, estimate: Estimate, camera: Camera) -> None:
        """Publish the image with its tracks."""
        if self._tracks.get_subscription_count():
            head = header(head.stamp.sec * 10**9 + head.stamp.nanosec, head.frame_id)
            self._tracks.publish(image_message(head, draw_tracks(image, estimate, camera)))


def serialised_odometry(state: BaseState, odom_frame: str, base_frame: str) -> bytes:
    """Return a state's Odometry as DDS carries it."""
    parts = state.pose, state.pose_covariance, state.twist, state.twist_covariance
    return odometry_bytes(state.stamp_ns, odom_frame, base_frame, *parts)
