"""A mode's subscriptions, joined into the messages of one frame."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Range

from vo_ros.messages.names import DEPTH_INFO_TOPIC, RANGE_TOPIC, compressed_topic
from vo_ros.messages.pairing import Pairer
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.subscription import Subscription
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.rclpy_messages import header

#: An image topic that is quiet for this long counts as missing.
SILENCE_S = 2.0
_EXACT_QUEUE = 10
_RANGE_MAX_AGE_NS = 200_000_000


@dataclass(frozen=True)
class FrameMessages:
    """The image messages of one frame, still encoded."""

    image: Any
    #: The right image or the depth.
    partner: Any
    #: `time.monotonic()` when the last of them arrived.
    arrived: float


class _Stamped(NamedTuple):
    """An image under a header of ROS's own type, since message_filters refuses the stamp of one read from bytes."""

    header: Any
    message: Any


class Synchronizer:
    """Subscribes to what a mode needs, and calls `on_frame` with each frame's images."""

    def __init__(
        self, node: Any, filters: Any, mode: str, settings: Settings, on_frame: Callable[[FrameMessages], None]
    ) -> None:
        self._node, self._filters, self._on_frame = node, filters, on_frame
        topics = settings.topics(mode)
        self._pairer, self._exact = Pairer(), None if settings.approx_sync else self._exact_sources()
        self._stamp_ns = 0
        self._last: FrameMessages | None = None
        self.configure(settings)
        right = topics.right if settings.split == "none" else ""
        #: Mono with stereo_start needs its right camera only until it has a scale.
        self.wants_partner = bool(right or topics.depth)

        def subscription(kind: type, topic: str, **options: Any) -> Subscription:
            return Subscription(node, filters, kind, topic, qos=settings.qos, **options)

        def images(topic: str, stream: int) -> Subscription:
            if settings.image_transport == "raw":
                return subscription(Image, topic, callback=partial(self._on_image, stream))
            # Remapped first and extended then, as image_transport does, so that one remapping serves both forms.
            name = compressed_topic(node.resolve_topic_name(topic), depth=topic == topics.depth)
            return subscription(CompressedImage, name, callback=partial(self._on_image, stream))

        self.infos = [
            subscription(CameraInfo, topic, latched=True) for topic in (topics.info, topics.right_info) if topic
        ]
        self._range = Subscription(node, filters, Range, RANGE_TOPIC) if mode == "planar" else None
        self.depth_info = None
        if topics.depth:
            name = settings.depth_camera_info_topic or self._depth_info_topic(topics.depth)
            self.depth_info = subscription(CameraInfo, name, latched=True)
        named = filter(None, (topics.image, right, topics.depth))
        self.images = [images(topic, stream) for stream, topic in enumerate(named)]

    def configure(self, settings: Settings) -> None:
        """Take the settings that can change while running."""
        self._pairer.max_interval_ns = settings.approx_sync_max_interval * 1e9 or math.inf

    def follow(self, everything: bool) -> None:
        """Adapt to the publishers' QoS: on the topics that are quiet, or on all."""
        self._poll_calibrations()
        for subscription in filter(None, (*self.infos, self.depth_info, self._range, *self.images)):
            if everything or subscription.silent_s() > 0.2:
                subscription.follow()

    def range_at(self, stamp: int) -> float | None:
        """Return the range finder's metres, if its latest reading is valid and from about that time."""
        reading = self._range.latest if self._range else None
        if reading is None or (stamp_ns(reading) and abs(stamp_ns(reading) - stamp) > _RANGE_MAX_AGE_NS):
            return None
        valid = reading.min_range <= reading.range <= (reading.max_range or math.inf) and 0 < reading.range < math.inf
        return float(reading.range) if valid else None

    def explain(self) -> str:
        """Say what keeps frames from forming, or nothing if they do form."""
        images = self.images[: 2 if self.wants_partner else 1]
        subscriptions = [*images, *self.infos]
        taken = {subscription.topic for subscription in subscriptions} | {self._node.resolve_topic_name("tracks/image")}
        faults = [
            subscription.explain((Image, CompressedImage), taken)
            for subscription in images
            if subscription.silent_s() > SILENCE_S
        ]
        faults += [subscription.explain((CameraInfo,), taken) for subscription in self.infos if not subscription.count]
        if faults:
            faults.append("Remap the topics, or run `vo_ros doctor`")
            if images[0].kind is Image and self._node.count_publishers(compressed_topic(images[0].topic)):
                faults[-1] += "; for compressed images set image_transport to compressed"
        elif self._last is None or time.monotonic() - self._last.arrived > SILENCE_S:
            apart_ms = abs(stamp_ns(images[0].latest) - stamp_ns(images[-1].latest)) / 1e6
            fix = "set approx_sync to true" if self._exact else "raise approx_sync_max_interval"
            faults.append(
                f"{images[0].topic} and {images[-1].topic} never pair: their latest stamps are {apart_ms:.1f} ms "
                f"apart. Stamp both from one clock, or {fix}"
            )
        seen = ", ".join(f"{subscription.count} on {subscription.topic}" for subscription in subscriptions)
        return f"{'. '.join(faults)}. Messages seen: {seen}" if faults else ""

    def _depth_info_topic(self, depth: str) -> str:
        """The default name if that is remapped, and else the camera_info beside the depth, as in image_transport."""
        resolve = self._node.resolve_topic_name
        if resolve(DEPTH_INFO_TOPIC) != resolve(DEPTH_INFO_TOPIC, only_expand=True):
            return DEPTH_INFO_TOPIC
        return f"{resolve(depth).rpartition('/')[0]}/camera_info"

    def _exact_sources(self) -> list[Any]:
        sources = [self._filters.SimpleFilter(), self._filters.SimpleFilter()]
        synchronizer = self._filters.TimeSynchronizer(sources, _EXACT_QUEUE)
        synchronizer.registerCallback(lambda image, partner: self._deliver(image.message, partner.message))
        return sources

    def _on_image(self, stream: int, message: Any) -> None:
        stamp = stamp_ns(message)
        if not self.wants_partner:
            if stream == 0:
                self._deliver(message, None)
        elif stream == 0 and self._last and stamp == stamp_ns(self._last.image):
            self._deliver(message, self._last.partner)  # to be reported as a repeat, which pairing would swallow
        elif self._exact is None:
            for pair in self._pairer.add(stream, stamp, message):
                self._deliver(*pair)
        else:
            if stamp < self._stamp_ns - 1e9:  # upstream evicts the lowest stamps, which after a jump back are the new
                self._exact = self._exact_sources()
            self._stamp_ns = stamp
            self._exact[stream].signalMessage(_Stamped(header(stamp, ""), message))

    def _poll_calibrations(self) -> None:
        """After its first message, a camera_info is looked at only with a frame or a tick."""
        for subscription in filter(None, (*self.infos, self.depth_info)):
            subscription.backlog()
            subscription.set_polled(subscription.count > 0)

    def _deliver(self, image: Any, partner: Any) -> None:
        self._poll_calibrations()
        self._last = FrameMessages(image, partner, time.monotonic())
        self._on_frame(self._last)
