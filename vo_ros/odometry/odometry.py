"""The one way from a frame to a pose."""

import math
from dataclasses import fields, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert, se3_log
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Estimator, Failure, Hurry, Measurement, Prediction
from vo_ros.odometry.frame import Estimate, Frame, Landmarks, Mode, State
from vo_ros.odometry.health.fixed_points import FIXED
from vo_ros.odometry.health.frozen_streams import FrozenStreams, frozen_warning
from vo_ros.odometry.health.projector_dots import PROJECTOR
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.planar.plane_estimator import PlaneEstimator
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.tracking.motion_model import MotionModel

#: After this many failed frames in a row the old map is out of reach, and a new one is tried beside it.
_PATIENCE = 2
#: Without a source of scale, the first scene is taken to be five units away.
_FIRST_INVERSE_DEPTH = 0.2
#: No robot stops or starts harder than this, in m/s^2 and rad/s^2.
_HARDEST_STOP = 15.0
#: With fewer inliers than this share of `max_tracks`, what fills the rest of the view is named.
_FEW_INLIERS_SHARE = 0.15
_REMINDER_NS = 10**9


class Odometry:
    """Visual odometry for one rig. The same frames always give the same poses."""

    def __init__(
        self, rig: Rig, mode: Mode = "stereo", config: Config | None = None, mask: "Array | None" = None
    ) -> None:
        """`mask` is a uint8 image of the left camera's size that is 0 where no point may be tracked."""
        self._config = config or Config()
        self._config.check(mode)
        if rig.right is None and (mode == "stereo" or self._config.stereo_start):
            need = "stereo mode" if mode == "stereo" else "stereo_start"
            raise InputError(f"{need} needs a second camera, and the calibration has one; give a stereo calibration")
        self._sensor, self._motion = Sensor(rig, mode, mask), MotionModel()
        self._estimator: Estimator | None = None
        self._successor: Estimator | None = None
        self._stamp_ns: int | None = None
        self._measured_ns: int | None = None
        self._thawed_ns: int | None = None
        self._failures = self._resets = self._maps = self._inliers = 0
        self._streams, self._rested, self._unconfirmed = FrozenStreams(), False, False
        self._trial: tuple[float, Measurement] | None = None
        self._state: State = "initializing"
        self._world_from_plane: Array | None = None
        self._median_inverse_depth = _FIRST_INVERSE_DEPTH

    def step(self, frame: Frame, hurry: Hurry = None) -> Estimate:
        """Track one frame and return the camera's pose at its stamp. Stamps must rise.

        A live caller can pass `hurry`, which returns true when a newer frame waits, to cut optimisation short.
        """
        if self._stamp_ns is not None and frame.stamp_ns <= self._stamp_ns:
            raise InputError(f"stamp {frame.stamp_ns} ns is not after {self._stamp_ns} ns; give frames in time order")
        prepared, self._stamp_ns = self._sensor.prepare(frame), frame.stamp_ns
        self._streams.watch(frame, self._is_abrupt(self._motion.twist))
        if "image" in self._streams.frozen:
            return self._without_measurement(prepared, self._coast(prepared), self._streams.warning)
        if self._streams.frozen:
            prepared = replace(prepared, raw=replace(frame, right=None, depth=None))
        if self._estimator is None:
            return self._recover(prepared, "")
        if self._streams.repeated and self._state == "tracking":
            return self._rest(prepared)
        measurement = self._track(self._estimator, prepared, hurry)
        if isinstance(measurement, Failure):
            return self._recover(prepared, measurement)
        return self._tracking(prepared, measurement)

    def landmarks(self) -> Landmarks:
        """Return the local map."""
        if self._estimator is None:
            return Landmarks(np.zeros(0, int), np.zeros((0, 3)), np.zeros(0, np.float32))
        return self._estimator.landmarks()

    def configure(self, config: Config) -> None:
        """Change the settings that can change between frames."""
        for key in fields(config):
            if not key.metadata["live"] and getattr(config, key.name) != getattr(self._config, key.name):
                raise InputError(f"{key.name} cannot change while running; start again with the new value")
        self._config = config
        for estimator in filter(None, (self._estimator, self._successor)):
            estimator.config = config

    def _track(self, estimator: Estimator, prepared: PreparedFrame, hurry: Hurry) -> Measurement | Failure:
        """Find the frame's pose. After a gap, the camera may have gone on, or may be where it was."""
        motion, rested, self._rested = self._motion, self._rested, False
        predictions = [motion.predict(prepared.clock_s)]
        if motion.is_gap(prepared.clock_s) and (self._failures == 0 or rested):
            predictions.insert(0 if rested else 1, motion.predict_without_gap())
        measurement = estimator.track(prepared, predictions[0], hurry)
        if isinstance(measurement, Failure) and len(predictions) > 1:
            measurement = estimator.track(prepared, predictions[1], hurry)
        seconds = None
        if rested and motion.period_s < np.inf:
            seconds = motion.period_s
            if isinstance(measurement, Failure) or self._is_abrupt(
                se3_log(measurement.tracked_from_world @ invert(motion.camera_from_world)) / seconds
            ):
                seconds = None
                if self._streams.could_be_camera:
                    self._thawed_ns = prepared.raw.stamp_ns
        if not isinstance(measurement, Failure):
            motion.update(prepared.clock_s, measurement, seconds)
            self._measured_ns, self._unconfirmed = prepared.raw.stamp_ns, False
        return measurement

    def _is_abrupt(self, twist: Array) -> bool:
        """Whether no robot could go from rest to a twist, or back, within one frame."""
        x, y, z, *turn = twist.tolist()
        metric = self._estimator is not None and self._estimator.metric
        metres = 1.0 if metric else self._median_inverse_depth / _FIRST_INVERSE_DEPTH
        return max(metres * math.hypot(x, y, z), math.hypot(*turn)) > _HARDEST_STOP * self._motion.period_s

    def _rest(self, prepared: PreparedFrame) -> Estimate:
        """Answer a repeated image, which shows nothing new."""
        self._motion.rest(prepared.clock_s)
        self._rested = True
        estimate = self._estimate(prepared.raw.stamp_ns, "tracking")
        return replace(estimate, flow=np.zeros_like(estimate.flow))

    def _coast(self, prepared: PreparedFrame) -> bool:
        """Move on at the last velocity, or halt if that was measured too long ago. Returns whether it coasts."""
        waited_s = (prepared.raw.stamp_ns - self._measured_ns) * 1e-9 if self._measured_ns is not None else np.inf
        if coasting := self._estimator is not None and waited_s <= self._config.max_coast_s + 1e-9:
            self._motion.coast(prepared.clock_s)
        else:
            self._motion.halt()
        return coasting

    def _recover(self, prepared: PreparedFrame, reason: str) -> Estimate:
        """Coast for a while, and start a new map from the last pose as soon as the images allow."""
        coasting = self._coast(prepared)
        self._failures += 1
        if not coasting or self._failures >= _PATIENCE:
            measurement = self._start(prepared)
            if not isinstance(measurement, Failure):
                self._resets += self._estimator is not None
                self._estimator = self._successor
                return self._tracking(prepared, measurement)
            reason = reason if coasting else measurement
        if self._estimator is not None and not coasting:
            self._estimator, self._resets = None, self._resets + 1
        return self._without_measurement(prepared, coasting, reason)

    def _start(self, prepared: PreparedFrame) -> Measurement | Failure:
        """Try to begin a map. If the last one did not outlive its first frame, a second frame must confirm this one."""
        self._successor = self._successor or self._new_estimator()
        trial, self._trial = self._trial, None
        if trial is not None:
            measurement = self._successor.track(prepared, Prediction(trial[1].camera_from_world, False), None)
            if not isinstance(measurement, Failure):
                self._motion.begin(*trial)
                self._motion.update(prepared.clock_s, measurement)
                self._measured_ns, self._unconfirmed = prepared.raw.stamp_ns, False
                return measurement
        measurement = self._successor.start(prepared, self._motion.camera_from_world)
        if isinstance(measurement, Failure):
            return measurement
        if self._unconfirmed and self._sensor.mode != "mono":
            self._trial = prepared.clock_s, measurement
            return "the corners do not repeat from image to image, so they are noise; the view is too dark or bare"
        self._motion.begin(prepared.clock_s, measurement)
        self._unconfirmed = True
        return measurement

    def _new_estimator(self) -> Estimator:
        first_id, self._maps = self._maps << 40, self._maps + 1
        if self._sensor.mode == "planar":
            return PlaneEstimator(self._sensor, self._config, first_id, self._median_inverse_depth)
        return MapEstimator(self._sensor, self._config, first_id, self._median_inverse_depth)

    def _tracking(self, prepared: PreparedFrame, measurement: Measurement) -> Estimate:
        assert self._estimator is not None
        self._failures, self._inliers, self._successor, self._trial = 0, measurement.inliers, None, None
        self._median_inverse_depth, self._world_from_plane = (
            self._estimator.median_inverse_depth,
            measurement.world_from_plane,
        )
        estimate = self._estimate(prepared.raw.stamp_ns, "tracking")
        if self._config.loop_closure and isinstance(self._estimator, MapEstimator):
            return replace(estimate, snapshot=self._estimator.snapshot(measurement.is_keyframe))
        return estimate

    def _without_measurement(self, prepared: PreparedFrame, coasting: bool, reason: str) -> Estimate:
        self._inliers, self._world_from_plane = 0, None
        state: State = "coasting" if coasting else "lost" if self._resets or self._estimator else "initializing"
        return self._estimate(prepared.raw.stamp_ns, state, reason)

    def _warning(self, stamp_ns: int, source: Estimator) -> str:
        """Return the fault that explains most."""
        if self._streams.warning:
            return self._streams.warning
        if self._thawed_ns is not None and stamp_ns - self._thawed_ns < _REMINDER_NS:
            return frozen_warning("image")
        few = _FEW_INLIERS_SHARE * self._config.max_tracks
        if self._inliers < few and not (self._state == "initializing" and len(source.tracks()[0]) >= 2 * few):
            if self._sensor.dots.active:
                return PROJECTOR
            if len(self._sensor.fixed_spots.pixels) > few:
                return FIXED
        return source.warning

    def _estimate(self, stamp_ns: int, state: State, reason: str = "") -> Estimate:
        source, motion, self._state = self._estimator or self._successor, self._motion, state
        assert source is not None
        _, pixels, flow, is_landmark = source.tracks()
        shown = slice(0 if state == "coasting" else None)
        full_size = self._sensor.full_size(pixels[shown].copy())
        return Estimate(
            stamp_ns,
            state,
            reason,
            invert(motion.camera_from_world) if state in ("tracking", "coasting") else None,
            motion.pose_covariance,
            motion.twist,
            motion.twist_covariance,
            source.metric,
            self._resets,
            self._inliers,
            full_size,
            full_size - self._sensor.full_size((pixels - flow)[shown]),
            is_landmark[shown],
            self._world_from_plane,
            None,
            self._warning(stamp_ns, source),
            self._sensor.full_size(self._sensor.fixed_spots.pixels),
        )
