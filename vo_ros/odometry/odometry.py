"""The one way from a frame to a pose."""

from dataclasses import fields

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Estimator, Failure, Hurry, Measurement
from vo_ros.odometry.frame import Estimate, Frame, Landmarks, Mode, State
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.planar.plane_estimator import PlaneEstimator
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.tracking.motion_model import MotionModel

#: After this many failed frames in a row the old map is out of reach, and a new one is tried beside it.
_PATIENCE = 2
#: Without a source of scale, the first scene is taken to be five units away.
_FIRST_INVERSE_DEPTH = 0.2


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
        self._measured_ns = self._failures = self._resets = self._maps = 0
        self._median_inverse_depth = _FIRST_INVERSE_DEPTH

    def step(self, frame: Frame, hurry: Hurry = None) -> Estimate:
        """Track one frame and return the camera's pose at its stamp. Stamps must rise.

        A live caller can pass `hurry`, which returns true when a newer frame waits, to cut optimisation short.
        """
        if self._stamp_ns is not None and frame.stamp_ns <= self._stamp_ns:
            raise InputError(f"stamp {frame.stamp_ns} ns is not after {self._stamp_ns} ns; give frames in time order")
        prepared, self._stamp_ns = self._sensor.prepare(frame), frame.stamp_ns
        if self._estimator is None:
            return self._recover(prepared, "")
        measurement = self._estimator.track(prepared, self._motion.predict(prepared.clock_s), hurry)
        if isinstance(measurement, Failure):
            return self._recover(prepared, measurement)
        self._motion.update(prepared.clock_s, measurement)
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

    def _recover(self, prepared: PreparedFrame, reason: str) -> Estimate:
        """Coast for a while, and start a new map from the last pose as soon as the images allow."""
        stamp_ns = prepared.raw.stamp_ns
        coasting = self._estimator is not None and stamp_ns - self._measured_ns <= self._config.max_coast_s * 1e9
        self._failures += 1
        if coasting:
            self._motion.coast(prepared.clock_s)
        else:
            self._motion.halt()
        if not coasting or self._failures >= _PATIENCE:
            self._successor = self._successor or self._new_estimator()
            measurement = self._successor.start(prepared, self._motion.camera_from_world)
            if not isinstance(measurement, Failure):
                self._resets += self._estimator is not None
                self._estimator = self._successor
                self._motion.begin(prepared.clock_s, measurement)
                return self._tracking(prepared, measurement)
            reason = reason if coasting else measurement
        if self._estimator is not None and not coasting:
            self._estimator, self._resets = None, self._resets + 1
        state: State = "coasting" if coasting else "lost" if self._resets else "initializing"
        return self._estimate(stamp_ns, state, reason=reason)

    def _new_estimator(self) -> Estimator:
        first_id, self._maps = self._maps << 40, self._maps + 1
        if self._sensor.mode == "planar":
            return PlaneEstimator(self._sensor, self._config, first_id, self._median_inverse_depth)
        return MapEstimator(self._sensor, self._config, first_id, self._median_inverse_depth)

    def _tracking(self, prepared: PreparedFrame, measurement: Measurement) -> Estimate:
        assert self._estimator is not None
        self._measured_ns, self._failures, self._successor = prepared.raw.stamp_ns, 0, None
        self._median_inverse_depth = self._estimator.median_inverse_depth
        return self._estimate(prepared.raw.stamp_ns, "tracking", measurement)

    def _estimate(
        self, stamp_ns: int, state: State, measurement: Measurement | None = None, reason: str = ""
    ) -> Estimate:
        source, motion = self._estimator or self._successor, self._motion
        assert source is not None
        _, pixels, flow, is_landmark = source.tracks()
        shown = slice(0 if state == "coasting" else None)
        full_size = self._sensor.full_size(pixels[shown].copy())
        snapshot = None
        if measurement and self._config.loop_closure and isinstance(source, MapEstimator):
            snapshot = source.snapshot(measurement.is_keyframe)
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
            measurement.inliers if measurement else 0,
            full_size,
            full_size - self._sensor.full_size((pixels - flow)[shown]),
            is_landmark[shown],
            measurement.world_from_plane if measurement else None,
            snapshot,
            source.warning,
        )
