"""Watch over the frames and the poses, and name the fault that explains most."""

import math
from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.odometry.estimator import Estimator, Measurement, Prediction
from vo_ros.odometry.frame import Frame, State
from vo_ros.odometry.health.fixed_points import FIXED
from vo_ros.odometry.health.frozen_streams import FrozenStreams, frozen_warning
from vo_ros.odometry.health.mono_scale import SCALE_LOST
from vo_ros.odometry.health.projector_dots import PROJECTOR
from vo_ros.odometry.sensor import Sensor

_LEAP = (
    "the pose leapt as no robot can, so its covariance is widened; "
    "frames are missing or wrongly stamped, or something large crossed the view"
)
#: In m/s^2 and rad/s^2: no robot comes to rest harder than the first, and none survives the second.
_HARDEST_STOP, _CRASH = 15.0, 150.0
#: Smaller leaps than this share of the scene's distance may be a fast camera's noise.
_LEAST_LEAP = 0.03
#: Lengths without a scale are counted as if the scene were this many metres away.
_SCENE_M = 5.0
#: After this many frames with fewer inliers than this share of `max_tracks`, what fills the view is named.
_STARVED_FRAMES, _FEW_INLIERS = 4, 0.15
#: How long a passing event stays in the warning, so that diagnostics at 1 Hz show it.
_REMINDER_NS = 1_500_000_000


class Monitor:
    """The checks that outlive each map."""

    def __init__(self, sensor: Sensor) -> None:
        self.streams = FrozenStreams()
        self._sensor, self._metres_per_unit = sensor, 1.0
        self._stamp_ns = self._event_ns = self._starved = 0
        self._event = ""

    def screen(self, frame: Frame, twist: Array, period_s: float) -> Frame:
        """Take each frame with the twist before it, and return it without a right image or depth that is stale."""
        self._stamp_ns = frame.stamp_ns
        self.streams.watch(frame, self.is_abrupt(twist, period_s))
        return replace(frame, right=None, depth=None) if self.streams.frozen else frame

    def is_abrupt(self, twist: Array, period_s: float) -> bool:
        """Whether no robot could go from rest to a twist, or back, within one period."""
        x, y, z, *turn = twist.tolist()
        return max(self._metres_per_unit * math.hypot(x, y, z), math.hypot(*turn)) > _HARDEST_STOP * period_s

    def note_thaw(self) -> bool:
        """Take it that the camera was elsewhere when its repeated images ended. Returns whether they were frozen."""
        if self.streams.could_be_camera:
            self.note(frozen_warning("image"))
        return self.streams.could_be_camera

    def note(self, event: str) -> None:
        """Take a warning about this frame alone."""
        self._event, self._event_ns = event, self._stamp_ns

    def judge(self, measurement: Measurement, prediction: Prediction, metric: bool, seconds: float) -> Measurement:
        """Return a measurement, with more doubt if it lies further from a sure prediction than a robot can go."""
        self._metres_per_unit = 1.0 if metric else _SCENE_M * measurement.inverse_depth
        leap = math.hypot(*(measurement.tracked_from_world @ invert(prediction.camera_from_world))[:3, 3].tolist())
        if leap * measurement.inverse_depth < _LEAST_LEAP or leap * self._metres_per_unit < _CRASH * seconds**2:
            return measurement
        self.note(_LEAP)
        return replace(measurement, covariance=measurement.covariance + np.diag([leap**2] * 3 + [0.0] * 3))

    def warning(self, estimator: Estimator, state: State, metric: bool, inliers: int, max_tracks: int) -> str:
        """Take each frame's outcome, and return the fault in words, or nothing."""
        few = _FEW_INLIERS * max_tracks
        waits = state == "initializing" and len(estimator.tracks()[0]) >= 2 * few
        self._starved = self._starved + 1 if inliers < few and not waits else 0
        if self.streams.warning:
            return self.streams.warning
        if self._starved >= _STARVED_FRAMES:
            if self._sensor.dots.active:
                return PROJECTOR
            if len(self._sensor.fixed_spots.pixels) > few:
                return FIXED
        if self._event and self._stamp_ns - self._event_ns < _REMINDER_NS:
            return self._event
        warning = "" if metric and estimator.warning == SCALE_LOST else estimator.warning
        return warning or (self._sensor.extrinsics.warning if self._sensor.extrinsics else "")
