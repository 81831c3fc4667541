"""The IMU's subscription, and what the graph says of its mount and noise."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

from vo_ros.errors import InputError
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.messages.imu import calibration_from_info, imu_info_topic, readings
from vo_ros.messages.names import IMU_TOPIC
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.imu_buffer import FAR_NS, ImuBuffer
from vo_ros.nodes.odometry.inputs.imu_gate import WAIT_S, ImuGate
from vo_ros.nodes.odometry.inputs.subscription import Subscription
from vo_ros.nodes.odometry.inputs.synchronizer import SILENCE_S, FrameMessages
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.recordings.imu_settings import ImuSettings

#: Unlike an image, every sample counts, so the queue rides out seconds of a stall.
_DEPTH = 2000


class ImuInput:
    """Keeps the samples, and passes each frame to `on_frame` once they cover it. Runs on the executor's thread."""

    def __init__(
        self,
        node: Any,
        filters: Any,
        settings: Settings,
        diagnostics: Diagnostics,
        on_frame: Callable[[FrameMessages], None],
    ) -> None:
        self._settings, self._diagnostics, self._on_frame = ImuSettings.of(settings), diagnostics, on_frame
        self.buffer = ImuBuffer()
        self.gate: ImuGate[FrameMessages] = ImuGate(round(self._settings.given.time_offset_s * 1e9))
        #: Called after new samples. It returns whether each further one is wanted as soon as it arrives.
        self.on_sample: Callable[[], bool] = lambda: False
        self._urgent = False
        topic = settings.imu_topic or IMU_TOPIC
        # Never plain reliable: cameras' drivers send images so, and their IMU best-effort.
        qos = "best_effort" if settings.qos == "best_effort" else "auto"
        self.subscription = Subscription(node, filters, Imu, topic, self._on_message, qos, depth=_DEPTH)
        info_topic = imu_info_topic(self.subscription.topic)
        self._info = Subscription(node, filters, Float64MultiArray, info_topic, latched=True)
        self._born, self._was_faulty = time.monotonic(), False
        self._frame: FrameMessages | None = None

    def add_frame(self, messages: FrameMessages) -> None:
        """Take a frame's images."""
        self._frame = messages
        self._take(self.subscription.backlog())
        self._pass_on(self.gate.add_frame(messages, stamp_ns(messages.image), messages.arrived))

    def tick(self, survey: bool) -> None:
        """End the waits that are in vain and follow the publishers' QoS. A survey also names what is wrong."""
        self._take(self.subscription.backlog())
        self._pass_on(self.gate.release(time.monotonic()))
        if survey or self.subscription.silent_s() > 0.2:
            self.subscription.follow()
        if survey or not self.subscription.count:
            self._info.follow()
        if survey:
            # Only a fault that lasts, as a bag that loops has its two streams apart for a moment.
            if (fault := self._fault()) and self._was_faulty:
                self._diagnostics.warn(fault)
            self._was_faulty = bool(fault)

    def calibration(self, tf_buffer: TfBuffer, optical: str) -> ImuCalibration:
        """Return what is known of the IMU by now, beside the camera with that optical frame. For any thread."""
        own, sample = ImuCalibration(), self.subscription.latest
        if self._info.latest is not None:
            try:
                own = calibration_from_info(self._info.latest.data)
            except InputError as error:
                self._diagnostics.warn(f"{self._info.topic} is ignored: {error}")
        if sample is not None and (frame := sample.header.frame_id.lstrip("/")):
            own = replace(own, camera_from_imu=tf_buffer.lookup(optical, frame))
        return self._settings.over(own)

    def _on_message(self, message: Any) -> None:
        self._take([message, *self.subscription.backlog()])

    def _take(self, messages: list[Any]) -> None:
        for message in messages:
            self.buffer.add((stamp_ns(message), readings(message)))
        if messages:
            self._urgent = self.on_sample()
            self._pass_on(self.gate.add_sample(stamp_ns(messages[-1]), time.monotonic()))

    def _pass_on(self, frames: list[FrameMessages]) -> None:
        # While nothing waits for them, the samples queue in DDS and are taken in one batch with the next frame.
        self.subscription.set_polled(not (self._urgent or self.gate.holds))
        for messages in frames:
            self._on_frame(messages)

    def _fault(self) -> str:
        """What only the node can see. The core names the faults of the samples themselves."""
        subscription, now = self.subscription, time.monotonic()
        if self._frame is None or now - self._frame.arrived > WAIT_S or now - self._born < SILENCE_S:
            return ""
        if subscription.silent_s() > SILENCE_S:
            return f"{subscription.explain((Imu,), set())}; set imu_topic to the IMU's, or unset use_imu"
        if subscription.silent_s() > WAIT_S:
            return ""
        ahead_ns = stamp_ns(subscription.latest) - stamp_ns(self._frame.image)
        if abs(ahead_ns) > FAR_NS:
            return (
                f"{subscription.topic} is on another clock: its stamps are {ahead_ns / 1e9:+.2f} s from the images'; "
                "stamp both from one clock"
            )
        if not self.gate.waits:
            return (
                f"{subscription.topic} comes {-ahead_ns / 1e9:.2f} s after the images, too late to wait for; "
                "publish it in smaller batches, and stamp both from one clock"
            )
        return ""
