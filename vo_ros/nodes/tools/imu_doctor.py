"""The doctor's view of the IMUs on a live graph."""

import difflib
from collections import deque
from typing import Any

import numpy as np
from sensor_msgs.msg import Imu

from vo_ros.messages.imu import readings
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.subscription import Subscription, topics_of
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer

#: The specific force of anything but a falling or a racing robot, in m/s^2.
_GRAVITY_RANGE = 7.0, 13.0
_OTHER_CLOCK_S = 1.0


class ImuDoctor:
    """Subscribes to every IMU that it finds."""

    def __init__(self, node: Any, filters: Any, tf_buffer: TfBuffer) -> None:
        self._node, self._filters, self._tf_buffer = node, filters, tf_buffer
        self._subscriptions: list[Subscription] = []
        self._heard: dict[str, deque[Any]] = {}

    def discover(self) -> None:
        """Subscribe to what has appeared since the last call."""
        for topic in set(topics_of(self._node, Imu)) - self._heard.keys():
            heard = self._heard[topic] = deque(maxlen=200)
            self._subscriptions.append(Subscription(self._node, self._filters, Imu, topic, heard.append, depth=200))
        for subscription in self._subscriptions:
            subscription.follow()

    def findings(self, image_topic: str, image: Any) -> list[tuple[str, str]]:
        """Return the grades and findings for the IMU that best goes with a camera, given its latest image."""
        samples = {
            topic: np.array(list(map(readings, heard))) for topic, heard in self._heard.items() if len(heard) > 1
        }
        whole = [topic for topic, values in samples.items() if values[:, :3].any() and values[:, 3:].any()]
        if not samples:
            return []
        (topic,) = difflib.get_close_matches(image_topic, whole or list(samples), n=1, cutoff=0)
        heard, optical = self._heard[topic], image.header.frame_id.lstrip("/")
        period_s = float(np.median(np.diff(list(map(stamp_ns, heard))))) / 1e9
        force = float(np.median(np.linalg.norm(samples[topic][:, 3:], axis=1)))
        apart_s = (stamp_ns(heard[-1]) - stamp_ns(image)) / 1e9
        faults = (
            (period_s <= 0, "its stamps do not advance; the driver must stamp each sample anew"),
            (not whole, "one of its sensors reads only zeros; have the driver unite the gyroscope and accelerometer"),
            (not _GRAVITY_RANGE[0] < force < _GRAVITY_RANGE[1], f"it reads {force:.2f}, not gravity's 9.8 m/s^2"),
            (abs(apart_s) > _OTHER_CLOCK_S, f"its stamps are {apart_s:+.2f} s from the images'; use one clock"),
        )
        if fault := next((text for applies, text in faults if applies), ""):
            return [("warning", f"the IMU on {topic} cannot serve use_imu: {fault}")]
        placed = self._tf_buffer.lookup(optical, heard[-1].header.frame_id.lstrip("/")) is not None
        facts = f"IMU: {topic}, {1 / period_s:.0f} Hz, {'its mount is' if placed else 'no mount'} in TF"
        listeners = self._node.get_subscriptions_info_by_topic(topic)
        if not any(each.node_name.endswith("_odometry") for each in listeners):
            facts += f"; no node uses it: add -p use_imu:=true -p imu_topic:={topic} after --ros-args"
        return [("ok", facts)]
