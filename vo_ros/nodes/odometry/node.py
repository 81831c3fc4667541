"""The odometry node: one class for mono, stereo, RGB-D and planar input."""

import math
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header
from std_srvs.srv import Empty

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.messages.cdr import header_bytes
from vo_ros.messages.names import PROCESSED_TOPIC
from vo_ros.messages.transforms import pose_from_message
from vo_ros.nodes.odometry.inputs.imu_input import ImuInput
from vo_ros.nodes.odometry.inputs.synchronizer import SILENCE_S, FrameMessages, Synchronizer
from vo_ros.nodes.odometry.outputs.calibration_service import CalibrationService
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.parameters import Parameters
from vo_ros.nodes.odometry.pipeline import Pipeline
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.odometry.worker import Worker
from vo_ros.nodes.runtime.light_node import LightNode
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.odometry.frame import Mode
from vo_ros.recordings.image_files import read_image

_TICK_S = 0.1
#: Every so many ticks, the graph is searched for changes, and for the cause of a silence.
_TICKS_PER_SURVEY, _TICKS_PER_EXPLANATION = 5, 10
#: While no frames come, one wake stands for this many ticks.
_SILENT_STRIDE = 2


class OdometryNode(LightNode):
    """Wires subscriptions, services and timers to the pipeline, which runs on the worker's thread."""

    def __init__(self, mode: Mode, runtime: Runtime) -> None:
        super().__init__(f"{mode}_odometry")
        settings = Parameters(self, mode, self._configure).settings
        if settings.mask:
            with naming("mask"):
                read_image(Path(settings.mask).expanduser())  # refuse a wrong path now, not at the first frame
        self._odom_frame, self._turn = settings.odom_frame_id, threading.Lock()
        self._paused, self._ticks, self._stride = False, 0, 1
        self._born, self._tracked = time.monotonic(), -math.inf
        self._fault = ""
        self._diagnostics = Diagnostics(self, mode)
        self._imu = None
        if settings.use_imu:
            self._imu = ImuInput(self, runtime.filters, settings, self._diagnostics, self._on_frame)
        on_frame = self._imu.add_frame if self._imu else self._on_frame
        self._inputs = Synchronizer(self, runtime.filters, mode, settings, on_frame)
        self._pipeline = Pipeline(self, runtime, mode, settings, self._inputs, self._imu, self._diagnostics)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._processed = self.create_publisher(Header, PROCESSED_TOPIC, latched)
        for name, action in (("reset_odom", self._reset), ("pause_odom", self._pause), ("resume_odom", self._resume)):
            self.create_service(Empty, name, partial(self._serve, action))
        self._calibration = CalibrationService(self, settings, self._rigs)
        self.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        # A steady clock, so that the node still speaks when use_sim_time is on and /clock stands.
        self._timer = self.create_timer(_TICK_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._worker = Worker(self._track, self._finish, self._rest)
        subscriptions = *self._inputs.images, *self._inputs.infos, *([self._imu.subscription] if self._imu else [])
        topics = ", ".join(subscription.topic for subscription in subscriptions)
        self.get_logger().info(f"{mode} odometry on {runtime.describe()}, listening to {topics}")
        if runtime.tf_problem:
            self.get_logger().warning(f"TF is off: {runtime.tf_problem}")

    def destroy_node(self) -> None:
        """End the worker before its publishers go."""
        self._worker.close()
        self._pipeline.close()
        super().destroy_node()

    def _on_frame(self, messages: FrameMessages) -> None:
        self._pipeline.tf_publisher.poll()
        if self._worker.offer(messages):
            self._diagnostics.count_drop()

    def _track(self, messages: FrameMessages) -> None:
        with self._turn:
            if self._paused:
                self._pipeline.note_stamp(messages)
            else:
                self._pipeline.track(messages, self._worker.hurry)
            self._tracked, self._fault = time.monotonic(), ""

    def _finish(self, messages: FrameMessages, fault: Exception | None) -> None:
        if isinstance(fault, InputError):
            self._fault = str(fault)
        elif fault is not None:
            place = traceback.extract_tb(fault.__traceback__)[-1]
            self._fault = (
                f"internal error at {Path(place.filename).name}:{place.lineno} ({fault!r}): "
                "starting a new map from the last pose; please report it"
            )
            with self._turn:
                self._pipeline.restart()
        if fault is not None:
            self._diagnostics.warn(self._fault)
        self._processed.publish(header_bytes(messages.image.header.stamp, self.get_fully_qualified_name()))

    def _rest(self) -> None:
        with self._turn:
            self._pipeline.rest()

    def _tick(self) -> None:
        self._ticks += self._stride
        survey = self._ticks % _TICKS_PER_SURVEY < self._stride
        self._inputs.follow(everything=survey)
        if self._imu is not None:
            self._imu.tick(survey)
        self._pipeline.tf_publisher.tick()
        silent = not self._paused and time.monotonic() - max(self._tracked, self._born) > SILENCE_S
        if silent and self._ticks % _TICKS_PER_EXPLANATION < self._stride:
            missing = self._inputs.explain()
            if missing:
                self._diagnostics.warn(missing)
            if missing or self._fault:
                self._diagnostics.set_state("waiting", missing or self._fault)
        self._diagnostics.tick()
        if (stride := _SILENT_STRIDE if silent else 1) != self._stride:
            self._stride, self._timer.timer_period_ns = stride, round(stride * _TICK_S * 1e9)

    def _configure(self, settings: Settings) -> None:
        self._inputs.configure(settings)
        self._calibration.settings = settings
        with self._turn:
            self._pipeline.configure(settings)

    def _rigs(self) -> tuple[Rig, Rig] | None:
        with self._turn:
            return self._pipeline.rigs()

    def _serve(self, action: Callable[[], None], _request: Any, response: Any) -> Any:
        with self._turn:
            action()
        return response

    def _reset(self) -> None:
        self._pipeline.reset()
        if not self._paused:
            self._diagnostics.set_state("initializing", "reset_odom was called")

    def _pause(self) -> None:
        self._paused = True
        self._pipeline.stop_propagation()
        self._diagnostics.set_state("paused", "pause_odom was called")

    def _resume(self) -> None:
        if self._paused:
            self._paused = False
            self._pipeline.hold()
            self._diagnostics.set_state("waiting", "resume_odom was called")

    def _set_pose(self, message: Any) -> None:
        covariance = np.reshape(message.pose.covariance, (6, 6))
        try:
            pose = pose_from_message(message.pose.pose)
            if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance + covariance.T)[0] < -1e-9:
                raise InputError("its covariance holds NaN, inf or a negative variance; send zeros if it is unknown")
        except InputError as error:
            self._diagnostics.warn(f"set_pose is ignored: {error}")
            return
        if message.header.frame_id.lstrip("/") not in ("", self._odom_frame):
            self._diagnostics.warn(
                f"set_pose is in the frame {message.header.frame_id}, but is read as {self._odom_frame}"
            )
        with self._turn:
            self._pipeline.place(pose, covariance)
