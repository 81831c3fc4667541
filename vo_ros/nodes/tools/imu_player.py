"""Publish a recording's IMU between its frames."""

from collections import deque
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu as ImuMessage
from std_msgs.msg import Float64MultiArray

from vo_ros.arrays import Array
from vo_ros.messages.imu import imu_info_topic, imu_info_values
from vo_ros.messages.names import IMU_FRAME, IMU_TOPIC
from vo_ros.nodes.runtime.rclpy_messages import header, imu_message
from vo_ros.recordings.imu_feed import ImuFeed
from vo_ros.recordings.recording import Imu

#: The samples from before the first frame go out at once.
_DEPTH = 2000
#: A node needs samples as far past a frame as its time offset, which it may find this much above the stated one.
_LOOKAHEAD_NS = 150_000_000


class ImuPlayer:
    """Publishes `imu`, and on `imu/info` what the recording says of its clock and noise."""

    def __init__(self, node: Any, imu: Imu) -> None:
        self._imu, self.publisher = imu, node.create_publisher(ImuMessage, IMU_TOPIC, _DEPTH)
        #: How far past a frame a node may need samples.
        self.lookahead_ns = _LOOKAHEAD_NS + max(round(imu.stated.time_offset_s * 1e9), 0)
        if any(values := imu_info_values(imu.stated)):
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._info = node.create_publisher(Float64MultiArray, imu_info_topic(self.publisher.topic_name), latched)
            self._info.publish(Float64MultiArray(data=values))
        self.rewind()

    @property
    def heard(self) -> bool:
        """Whether anybody listens."""
        return bool(self.publisher.get_subscription_count())

    def rewind(self) -> None:
        """Start a new pass."""
        self._feed = ImuFeed(self._imu)
        self._queued: deque[tuple[int, Array, Array]] = deque()

    def queue(self, frame_ns: int) -> None:
        """Queue the samples that a frame needs."""
        stamps_ns, *values = self._feed.take(frame_ns, frame_ns + self.lookahead_ns)
        self._queued.extend(zip(stamps_ns.tolist(), *values, strict=True))

    def next_ns(self) -> int | None:
        """Return the stamp of the first queued sample."""
        return self._queued[0][0] if self._queued else None

    def send_next(self) -> None:
        """Publish the first queued sample."""
        stamp_ns, angular_velocity, acceleration = self._queued.popleft()
        if abs(stamp_ns) < 2**31 * 10**9 and self.heard:
            self.publisher.publish(imu_message(header(stamp_ns, IMU_FRAME), angular_velocity, acceleration))
