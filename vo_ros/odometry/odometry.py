"""The one way from a frame to a pose."""

from dataclasses import fields, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import invert, se3_log
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Estimator, Failure, Hurry, Measurement
from vo_ros.odometry.frame import Estimate, Frame, Landmarks, Mode, Snapshot, State
from vo_ros.odometry.health.monitor import Monitor
from vo_ros.odometry.inertial.fusion import Fusion
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.map_starter import MapStarter
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.tracking.motion_model import MotionModel

#: After this many failed frames in a row the old map is out of reach, and a new one is tried beside it.
_PATIENCE = 2
_NO_SCALE = "waiting for the IMU to show the scale; speed up, slow down or sway, since a steady speed shows none"


class Odometry:
    """Visual odometry for one rig. The same frames always give the same poses."""

    def __init__(
        self,
        rig: Rig,
        mode: Mode = "stereo",
        config: Config | None = None,
        mask: "Array | None" = None,
        imu: ImuCalibration | None = None,
    ) -> None:
        """`mask` is a uint8 image of the left camera's size that is 0 where no point may be tracked.

        `imu` is what is known of the IMU, for `use_imu`.
        """
        self._config = config or Config()
        self._config.check(mode)
        if rig.right is None and (mode == "stereo" or self._config.stereo_start):
            need = "stereo mode" if mode == "stereo" else "stereo_start"
            raise InputError(f"{need} needs a second camera, and the calibration has one; give a stereo calibration")
        self._sensor, self._motion = Sensor(rig, mode, mask), MotionModel()
        self._starter, self._monitor = MapStarter(self._sensor), Monitor(self._sensor)
        self._estimator: Estimator | None = None
        self._last: Estimate | None = None
        self._measured_ns: int | None = None
        self._failures = self._resets = 0
        gives_scale = mode == "mono" and not self._config.camera_height
        self._fusion = Fusion(imu or ImuCalibration(), gives_scale) if self._config.use_imu else None
        #: Whether any pose has gone out, so that the world is fixed.
        self._has_begun = False

    def add_imu(self, stamps_ns: Array, angular_velocity: Array, acceleration: Array) -> None:
        """Take IMU samples (N,), (N, 3) in rad/s and (N, 3) in m/s^2 with gravity, in batches of any size.

        Before each `step`, give them up to the first at or after `imu_needed_ns`. Later ones change nothing.
        """
        if self._fusion is None:
            raise InputError("IMU samples were given, but use_imu is false; set it in the Config")
        self._fusion.samples.add(stamps_ns, angular_velocity, acceleration)

    def imu_needed_ns(self, stamp_ns: int) -> int:
        """Return the stamp up to which a frame needs the IMU's samples."""
        return self._fusion.needed_ns(stamp_ns) if self._fusion else stamp_ns

    def step(self, frame: Frame, hurry: Hurry = None) -> Estimate:
        """Track one frame and return the camera's pose at its stamp. Stamps must rise.

        A live caller can pass `hurry`, which returns true when a newer frame waits, to cut optimisation short.
        """
        if self._last is not None and frame.stamp_ns <= self._last.stamp_ns:
            raise InputError(
                f"stamp {frame.stamp_ns} ns is not after {self._last.stamp_ns} ns; give frames in time order"
            )
        prepared = self._sensor.prepare(frame)
        if (fresh := self._monitor.screen(frame, self._motion.twist, self._motion.period_s)) is not frame:
            prepared = replace(prepared, raw=fresh)
        if self._fusion:
            self._fusion.advance(frame.stamp_ns)
        self._last = self._follow(prepared, hurry)
        return self._last

    def landmarks(self) -> Landmarks:
        """Return the local map."""
        if self._estimator is None or not self._has_begun:
            return Landmarks(np.zeros(0, int), np.zeros((0, 3)), np.zeros(0, np.float32))
        return self._estimator.landmarks()

    def learned_rig(self) -> Rig:
        """Return the rig with the focal length, distortion and right camera's rotation that the motion has shown."""
        return self._sensor.learned_rig()

    def configure(self, config: Config) -> None:
        """Change the settings that can change between frames."""
        for key in fields(config):
            if not key.metadata["live"] and getattr(config, key.name) != getattr(self._config, key.name):
                raise InputError(f"{key.name} cannot change while running; start again with the new value")
        self._config = config
        for estimator in filter(None, (self._estimator, self._starter.estimator)):
            estimator.config = config

    def _follow(self, prepared: PreparedFrame, hurry: Hurry) -> Estimate:
        streams = self._monitor.streams
        if "image" in streams.frozen and self._last is not None:
            return self._without_measurement(prepared, self._coast(prepared), streams.warning)
        if self._estimator is None:
            return self._recover(prepared, "")
        if streams.repeated and self._last is not None and self._last.state == "tracking" and not self._fusion:
            return self._rest(prepared, self._last)
        measurement = self._track(self._estimator, prepared, hurry)
        if isinstance(measurement, Failure):
            return self._recover(prepared, measurement)
        if self._estimator.lost_scale:  # it holds the rotation until there is parallax for a new map
            started = self._start(prepared, True, keep_velocity=True)
            measurement = measurement if isinstance(started, Failure) else started
        return self._tracking(prepared, measurement)

    def _track(self, estimator: Estimator, prepared: PreparedFrame, hurry: Hurry) -> Measurement | Failure:
        measurement: Measurement | Failure = ""
        seen = self._motion.predictions(prepared.clock_s)
        for prediction in self._fusion.predictions(seen) if self._fusion else seen:
            if not isinstance(measurement := estimator.track(prepared, prediction, hurry), Failure):
                break
        if isinstance(measurement, Failure):
            if self._motion.rested_s is not None:
                self._monitor.note_thaw()
            return measurement
        seconds = self._seconds_since_rest(prepared, measurement)
        if seen[0].sure and not self._motion.is_gap(prepared.clock_s):
            measurement = self._monitor.judge(measurement, seen[0], estimator.metric, self._motion.period_s)
        if self._fusion and isinstance(estimator, MapEstimator):
            measurement = self._fusion.fuse(estimator, measurement, not self._has_begun)
        self._motion.update(prepared.clock_s, measurement, seconds)
        self._measured_ns = prepared.raw.stamp_ns
        self._starter.note_tracked(estimator)
        return measurement

    def _seconds_since_rest(self, prepared: PreparedFrame, measurement: Measurement) -> float | None:
        """Return how long the step took, if it follows repeated images in which the camera really was at rest."""
        if self._motion.rested_s is None:
            return None
        step = se3_log(measurement.tracked_from_world @ invert(self._motion.camera_from_world))
        seconds = prepared.clock_s - self._motion.rested_s
        return None if self._monitor.is_abrupt(step / seconds, seconds) and self._monitor.note_thaw() else seconds

    def _rest(self, prepared: PreparedFrame, last: Estimate) -> Estimate:
        """Answer a repeated image, which shows nothing new."""
        self._motion.rest(prepared.clock_s)
        estimate = self._estimate(prepared, "tracking", inliers=last.inliers)
        return replace(estimate, flow=np.zeros_like(estimate.flow), world_from_plane=last.world_from_plane)

    def _coast(self, prepared: PreparedFrame) -> bool:
        """Move on at the last velocity, or halt if that was measured too long ago. Returns whether it coasts."""
        waited_ns = np.inf if self._measured_ns is None else prepared.raw.stamp_ns - self._measured_ns
        carried = self._fusion and self._fusion.carried()
        if carried and self._estimator is not None and waited_ns <= self._config.max_imu_coast_s * 1e9:
            self._motion.carry(prepared.clock_s, carried)
            return True
        if coasting := self._estimator is not None and waited_ns <= self._config.max_coast_s * 1e9:
            self._motion.coast(prepared.clock_s, self._estimator.partial if self._estimator else None)
        else:
            self._motion.halt()
        return coasting

    def _recover(self, prepared: PreparedFrame, reason: str) -> Estimate:
        """Coast for a while, and start a new map from the last pose as soon as the images allow."""
        coasting = self._coast(prepared)
        self._failures += 1
        if not coasting or self._failures >= _PATIENCE:
            measurement = self._start(prepared, coasting)
            if not isinstance(measurement, Failure):
                return self._tracking(prepared, measurement)
            reason = reason if coasting else measurement
        if self._estimator is not None and not coasting:
            self._estimator, self._resets = None, self._resets + 1
        return self._without_measurement(prepared, coasting, reason)

    def _start(self, prepared: PreparedFrame, has_pose: bool, keep_velocity: bool = False) -> Measurement | Failure:
        measurement = self._starter.attempt(prepared, self._motion.camera_from_world, self._config)
        if not isinstance(measurement, Failure):
            is_loss, self._estimator = self._estimator is not None, self._starter.hand_over()
            if self._fusion and self._fusion.begin(measurement, self._estimator.metric, has_pose):
                is_loss = False  # the IMU has carried the frame and the scale across
            self._resets += is_loss
            if not keep_velocity:
                self._motion.begin(prepared.clock_s, measurement)
        return measurement

    def _tracking(self, prepared: PreparedFrame, measurement: Measurement) -> Estimate:
        self._failures, snapshot = 0, None
        if self._fusion and not self._has_begun:
            if self._fusion.awaits_scale and self._estimator and not self._estimator.metric:
                return self._estimate(prepared, "initializing", self._fusion.warning or _NO_SCALE, measurement.inliers)
            self._motion.begin_world(prepared.clock_s, measurement)
        self._has_begun = True
        if self._config.loop_closure and isinstance(self._estimator, MapEstimator):
            snapshot = self._estimator.snapshot(measurement.is_keyframe)
        return self._estimate(prepared, "tracking", "", measurement.inliers, measurement.world_from_plane, snapshot)

    def _without_measurement(self, prepared: PreparedFrame, coasting: bool, reason: str) -> Estimate:
        if not self._has_begun:
            self._resets = 0
            return self._estimate(prepared, "initializing", reason)
        state: State = "coasting" if coasting else "lost"
        return self._estimate(prepared, state, reason)

    def _estimate(
        self,
        prepared: PreparedFrame,
        state: State,
        reason: str = "",
        inliers: int = 0,
        world_from_plane: "Array | None" = None,
        snapshot: Snapshot | None = None,
    ) -> Estimate:
        source, motion = self._estimator or self._starter.estimator, self._motion
        assert source is not None
        _, pixels, flow, is_landmark = source.tracks()
        shown = slice(0 if state == "coasting" else None)
        full_size = self._sensor.full_size(pixels[shown].copy())
        fusion, posed = self._fusion, state in ("tracking", "coasting")
        metric = source.metric or (fusion is not None and fusion.has_scale)
        warning = self._monitor.warning(source, state, metric, inliers, self._config.max_tracks)
        return Estimate(
            prepared.raw.stamp_ns,
            state,
            reason,
            invert(motion.camera_from_world) if posed else None,
            motion.pose_covariance,
            motion.twist,
            motion.twist_covariance,
            metric,
            self._resets,
            inliers,
            full_size,
            full_size - self._sensor.full_size((pixels - flow)[shown]),
            is_landmark[shown],
            world_from_plane,
            snapshot,
            warning or (fusion.warning if fusion else ""),
            self._sensor.full_size(self._sensor.fixed_spots.pixels),
            fusion.gravity if fusion and self._has_begun else None,
            fusion.state if fusion and posed else None,
        )
