"""Publish a recording as a camera driver would."""

import math
import time
from collections.abc import Iterable
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Range
from std_msgs.msg import Header

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.messages import names
from vo_ros.messages.camera_info import info_fields
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.runtime.light_node import LightNode
from vo_ros.nodes.runtime.rclpy_messages import header, image_message, info_message, transform_message
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.nodes.tools.imu_player import ImuPlayer
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Imu

_DEPTH = 10
#: Fast DDS may tell a new process of an old one only at the old one's next announcement, by default within 3 s.
#: Until then, a node that has just started would send its first poses past a listener that was there before it.
_DISCOVERY_S = 3.0
#: In lockstep, a frame that a node has not answered in this time is given up.
_ANSWER_S = 20.0
#: A node gets this long to take in the IMU's samples from before the first frame.
_LEAD_IN_S = 0.3


class Player(LightNode):
    """Publishes frames on the nodes' default topics, with their calibration and IMU, /tf_static and /clock."""

    def __init__(
        self, ros: RosContext, runtime: Runtime, mode: str, rig: Rig, compressed: bool = False, imu: Imu | None = None
    ) -> None:
        super().__init__("player")
        ros.add(self)
        self._ros, self._compressed = ros, compressed
        topics = names.default_topics(mode, with_right=rig.right is not None)
        self._frames = names.OPTICAL_FRAME, names.RIGHT_OPTICAL_FRAME if topics.right else names.OPTICAL_FRAME
        self._images = [
            self._image_publisher(topic, depth=topic == topics.depth)
            for topic in filter(None, (topics.image, topics.right, topics.depth))
        ]
        self._infos = [
            (self.create_publisher(CameraInfo, topic, _DEPTH), fields)
            for topic, fields in zip(filter(None, (topics.info, topics.right_info)), info_fields(rig), strict=False)
        ]
        self._range = self.create_publisher(Range, names.RANGE_TOPIC, _DEPTH) if mode == "planar" else None
        self._imu = ImuPlayer(self, imu) if imu else None
        self._clock_publisher = self.create_publisher(Clock, "/clock", _DEPTH)
        #: `time.monotonic()` when the latest frame began to go out.
        self.sent_at = 0.0
        self._answers: dict[str, Any] = {}
        self._answer_subscription: Any = None
        if runtime.tf2 is None:
            self.get_logger().warning(f"TF is off: {runtime.tf_problem}")
        else:
            self._static = runtime.tf2.StaticTransformBroadcaster(self)
            links = names.static_links(rig, imu.camera_from_imu if imu else None)
            self._static.sendTransform([transform_message(0, *link) for link in links])

    def wait_for_subscriber(self, lockstep: bool = False, seconds: float = math.inf, alone: bool = False) -> None:
        """Wait until the images and what comes of them will be heard. Lockstep needs a node to answer, too.

        `alone` says that the graph holds one node and no other listener.
        """
        if lockstep:
            latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._answer_subscription = self.create_subscription(Header, names.PROCESSED_TOPIC, self._note, latched)

        def heard() -> bool:
            listening = any(publisher.get_subscription_count() for publisher in self._images)
            return listening and (not lockstep or self._answerers() > 0)

        if not self._ros.spin(min(seconds, 2.0), heard):
            who = "an odometry node" if lockstep else "a subscriber"
            if not self._ros.stopping():
                self.get_logger().info(f"waiting for {who} on {self._images[0].topic_name}")
            self._ros.spin(seconds, heard)
        publishers = [*self._images, *(publisher for publisher, _ in self._infos)]
        publishers += [self._imu.publisher] if self._imu else []
        self._ros.spin(_DISCOVERY_S, lambda: alone and all(each.get_subscription_count() for each in publishers))
        self._ros.spin(0.3)  # the other side learns of a match a moment after we do

    def play(self, frames: Iterable[Frame], rate: float, lockstep: bool = False) -> int:
        """Publish frames at `rate` times their own pace, and return how many. Lockstep also waits for the nodes."""
        count, due, last_ns = 0, 0.0, None
        if self._imu is not None:
            self._imu.rewind()
        for frame in frames:
            messages = self._messages(frame)
            step_s = 0.0 if last_ns is None else max(frame.stamp_ns - last_ns, 0) * 1e-9 / rate
            # After a stall the pace resumes from now. Catching up in a burst would make a node drop frames.
            due, last_ns = max(due + step_s, time.monotonic()), frame.stamp_ns
            if self._imu is not None:
                self._imu.queue(frame.stamp_ns)
                # In lockstep a node cannot answer before it has the samples from after the frame.
                until_ns, pace = (math.inf, math.inf) if lockstep else (frame.stamp_ns, rate)
                self._send_imu(self._imu, until_ns, frame.stamp_ns, due, pace)
                if not count and self._imu.heard:
                    due = time.monotonic() + _LEAD_IN_S
            self._ros.spin(due - time.monotonic())
            if self._ros.stopping():
                break
            due = max(due, time.monotonic() - 0.25 * step_s) if step_s else due
            self._answers.clear()
            self.sent_at = time.monotonic()
            for publisher, message in messages:
                publisher.publish(message)
            count += 1
            if lockstep:
                self._await_answers(header(frame.stamp_ns, "").stamp)
        if self._imu is not None and last_ns is not None:
            self._send_imu(self._imu, math.inf, last_ns, due, rate)
        return count

    def flush(self) -> None:
        """Give the last images time to arrive, as they would be lost with their publishers."""
        for publisher in self._images:
            if not self._ros.stopping():
                publisher.wait_for_all_acked(Duration(seconds=0.8))
        self._ros.spin(0.2)

    def _send_imu(self, imu: ImuPlayer, until_ns: float, frame_ns: int, due: float, rate: float) -> None:
        """Publish the queued samples up to a stamp, each at its own time beside a frame that is due at `due`."""
        while (stamp_ns := imu.next_ns()) is not None and stamp_ns <= until_ns and not self._ros.stopping():
            if imu.heard:
                self._ros.spin(due + min(stamp_ns - frame_ns, imu.lookahead_ns) * 1e-9 / rate - time.monotonic())
            imu.send_next()

    def _messages(self, frame: Frame) -> list[tuple[Any, Any]]:
        """Return each of a frame's messages after its publisher, in the order to send them."""
        if not 0 <= frame.stamp_ns < 2**31 * 10**9:
            raise InputError(f"the stamp {frame.stamp_ns} ns does not fit a ROS header; check the recording's times")
        heads = [header(frame.stamp_ns, name) for name in self._frames]
        messages = [(self._clock_publisher, Clock(clock=heads[0].stamp))]
        for (publisher, fields), head in zip(self._infos, heads, strict=False):
            messages.append((publisher, info_message(head, fields)))
        if self._range is not None and frame.range_m is not None:
            reading = Range(header=heads[0], radiation_type=Range.INFRARED, max_range=1e4, range=float(frame.range_m))
            messages.append((self._range, reading))
        views = frame.image, frame.depth if frame.right is None else frame.right
        for publisher, head, pixels in zip(self._images, heads, views, strict=False):
            if pixels is not None:
                messages.append((publisher, image_message(head, pixels, self._compressed)))
        return messages

    def _image_publisher(self, topic: str, depth: bool) -> Any:
        if self._compressed:
            name = names.compressed_topic(self.resolve_topic_name(topic), depth)
            return self.create_publisher(CompressedImage, name, _DEPTH)
        return self.create_publisher(Image, topic, _DEPTH)

    def _note(self, answer: Any) -> None:
        self._answers[answer.frame_id] = answer.stamp

    def _answerers(self) -> int:
        return int(self.count_publishers(self._answer_subscription.topic_name))

    def _await_answers(self, stamp: Any) -> None:
        def answered() -> bool:
            return sum(each == stamp for each in self._answers.values()) >= max(self._answerers(), 1)

        if not self._ros.spin(_ANSWER_S, answered) and not self._ros.stopping():
            self.get_logger().warning(f"no node answered a frame within {_ANSWER_S:.0f} s; going on")
