"""The constant-velocity model, and the covariances that go out with each pose."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, se3_exp, se3_log
from vo_ros.odometry.estimator import Constraint, Measurement, Prediction
from vo_ros.odometry.inertial.propagation import Carried
from vo_ros.odometry.tracking.drift import Drift

#: The factor on the solver's covariance. This and the next three are calibrated against true motion.
_CALIBRATION = 1.6
#: What no solver sees in a step, as standard deviations: the mount's flex in metres and radians,
_FLEX = np.repeat([1e-4, 5e-5], 3)
#: the share of a turn that the lens gets wrong, and the share of a period by which a stamp misses its exposure.
_TURN_SHARE, _STAMP_SHARE = np.array([0, 0.01]), 0.07
#: Standard deviations of the acceleration that nobody saw, in m/s^2 and rad/s^2,
_ACCELERATION = np.array([3.0, 3, 3, 2, 2, 2])
#: which is taken to last for this long at most.
_LONGEST_ACCELERATION_S = 1.0
_UNKNOWN_SPEED = 1e3
#: The doubt in the scale that is small beside a step's own noise, and stays out of the twist's covariance.
_CALIBRATED = 0.015
#: A step of more than this many times the one before it is a gap.
_GAP = 2.5


class MotionModel:
    """The last measured pose and velocity, and what follows from them. Covariances are as in `Estimate`."""

    def __init__(self) -> None:
        self.camera_from_world, self.twist = np.eye(4), np.zeros(6)
        self.pose_covariance, self.twist_covariance = 1e-12 * np.eye(6), _UNKNOWN_SPEED * np.eye(6)
        #: The seconds between the last two measured frames that had no gap between them.
        self.period_s = np.inf
        #: Whether the velocity was measured up to the newest pose.
        self._sure = False
        #: The time of the newest image, if those since the last measured one have all been repeats of it.
        self.rested_s: float | None = None
        self._measured, self._velocity, self._velocity_covariance = np.eye(4), np.zeros(6), self.twist_covariance
        self._clock_s: float | None = None
        self._posed_s = self._last_step_s = 0.0
        self._carried: Array | None = None
        self._map_covariance, self._drift = np.zeros((6, 6)), Drift()

    def predict(self, clock_s: float) -> Prediction:
        """Return the pose expected at a time."""
        return Prediction(se3_exp(-self._velocity * self._since(clock_s)) @ self._measured, self._sure)

    def is_gap(self, clock_s: float) -> bool:
        """Whether frames are missing between the last measured one and a time."""
        return self._since(clock_s) > _GAP * self.period_s

    def predictions(self, clock_s: float) -> list[Prediction]:
        """Return where to look, in order. After a gap the camera may have gone on, or may be where it was."""
        ahead, stayed = self.predict(clock_s), Prediction(self._measured, False)
        if self.rested_s is not None:
            return [stayed, ahead]
        return [ahead, stayed] if self._sure and self.is_gap(clock_s) else [ahead]

    def begin(self, clock_s: float, measurement: Measurement) -> None:
        """Take the first pose of a map, which says nothing about velocity, nor about the way since the last map."""
        if self._clock_s is not None:
            unseen = self._unseen(self._since(clock_s), clock_s - self._posed_s)
            unseen = self._carried if self._carried is not None and clock_s == self._posed_s else unseen
            self._drift.skip(measurement.camera_from_world @ invert(self._measured), unseen)
        self._take(clock_s, measurement)
        self._velocity = self.twist
        self._velocity_covariance = self.twist_covariance = _UNKNOWN_SPEED * np.eye(6)
        self._sure = False

    def begin_world(self, clock_s: float, measurement: Measurement) -> None:
        """Take the newest pose as the first that anyone hears of, so that no doubt from before it counts."""
        self._drift = Drift()
        self._take(clock_s, measurement)

    def update(self, clock_s: float, measurement: Measurement, seconds: float | None = None) -> None:
        """Take a measured pose. `seconds` is how long the step took, if the stamps are not to be believed."""
        gap, seconds = seconds is None and self.is_gap(clock_s), seconds or self._since(clock_s)
        current_from_last = measurement.tracked_from_world @ invert(self._measured)
        step = -se3_log(current_from_last)
        step[:3] *= measurement.rescaled
        turn, change = np.square([step, step - self._velocity * seconds]).reshape(2, 2, 3).sum(2)
        unseen = _FLEX**2 + np.repeat(_TURN_SHARE**2 * turn, 3)
        step_covariance = _CALIBRATION * (measurement.covariance + self._map_covariance) + np.diag(unseen)
        self._drift.advance(current_from_last, step, step_covariance, measurement)
        doubt = max(measurement.doubt, measurement.lens_doubt)
        widened = np.diag(np.repeat(_STAMP_SHARE**2 * change + doubt**2 * turn, 3))
        along = np.concatenate([max(measurement.scale_doubt - _CALIBRATED, 0.0) * step[:3], np.zeros(3)])
        self.twist, self.twist_covariance = (
            step / seconds,
            (step_covariance + widened + np.outer(along, along)) / seconds**2,
        )
        if gap:  # the mean velocity over a gap is not the one at its end
            self.twist_covariance += np.diag(self._velocity_change(self._since(clock_s) / 2) ** 2)
        # A camera that has slowed down for good has a new period.
        if not gap or self._since(clock_s) < _GAP * self._last_step_s:
            self.period_s = seconds
        self._last_step_s = self._since(clock_s)
        self._take(clock_s, measurement)
        self._velocity, self._velocity_covariance, self._sure = self.twist, self.twist_covariance, True

    def coast(self, clock_s: float, partial: Constraint | None = None) -> None:
        """Go on at the last velocity, ever less sure of it, but for the directions that the frame has shown."""
        before, seconds = self.camera_from_world, clock_s - self._posed_s
        self.camera_from_world, self._posed_s = self.predict(clock_s).camera_from_world, clock_s
        self.twist, self.rested_s, self._carried = self._velocity, None, None
        self._doubt(self._since(clock_s), 0.0, _ACCELERATION)
        if partial is not None:
            unseen = self._unseen(self._since(clock_s), 0.0)
            found = partial.joined(self.camera_from_world, unseen)
            left = np.linalg.inv(found.information) + np.diag(_FLEX**2)
            self.camera_from_world, self.pose_covariance = found.camera_from_world, self.pose_covariance - unseen + left
            self.twist = se3_log(before @ invert(found.camera_from_world)) / seconds
            seen = partial.information * seconds**2 / (2 * _CALIBRATION)
            self.twist_covariance = np.linalg.inv(np.linalg.inv(self.twist_covariance) + seen)

    def carry(self, clock_s: float, carried: Carried) -> None:
        """Go on as the IMU says."""
        self.camera_from_world, self._posed_s, self._carried = (
            carried.camera_from_world,
            clock_s,
            carried.pose_covariance,
        )
        self.pose_covariance = self._drift.covariance(self.camera_from_world @ invert(self._measured)) + self._carried
        self.twist, self.twist_covariance, self.rested_s, self._sure = (
            carried.twist,
            carried.twist_covariance,
            None,
            False,
        )

    def rest(self, clock_s: float) -> None:
        """Stay at the last measured pose, for an image that may be at rest or may be frozen."""
        self.twist, self.rested_s = np.zeros(6), clock_s
        self._doubt(self._since(clock_s), self._since(clock_s), np.zeros(6))
        self.twist_covariance += np.diag(self._speeds() ** 2)

    def halt(self) -> None:
        """Give no velocity any more."""
        self.twist, self._sure = np.zeros(6), False

    def _since(self, clock_s: float) -> float:
        return max(clock_s - (self._clock_s or 0.0), 1e-9)

    def _speeds(self) -> Array:
        return np.repeat(np.linalg.norm(self._velocity.reshape(2, 3), axis=1), 3) / np.sqrt(3)

    def _velocity_change(self, seconds: float, acceleration: Array = _ACCELERATION) -> Array:
        return acceleration * min(seconds, _LONGEST_ACCELERATION_S)

    def _unseen(self, seconds: float, held_s: float, acceleration: Array = _ACCELERATION) -> Array:
        """Return the covariance of the motion over unseen seconds, for `held_s` of which the pose was not moved on."""
        change = self._velocity_change(seconds, acceleration) * (seconds - min(seconds, _LONGEST_ACCELERATION_S) / 2)
        sigmas = np.hypot(change, self._speeds() * held_s)
        sigmas[3:] = np.minimum(sigmas[3:], np.pi / np.sqrt(3))
        missed = np.concatenate([self._velocity[:3] * held_s, np.zeros(3)])
        return np.diag(sigmas**2) + np.outer(missed, missed)

    def _doubt(self, seconds: float, held_s: float, acceleration: Array) -> None:
        """Widen what goes out. Nothing is kept of it, since the map may yet be found again."""
        carried = self._drift.covariance(self.camera_from_world @ invert(self._measured))
        self.pose_covariance = carried + self._unseen(seconds, held_s, acceleration)
        self.twist_covariance = self._velocity_covariance + np.diag(self._velocity_change(seconds, acceleration) ** 2)
        self._sure = False

    def _take(self, clock_s: float, measurement: Measurement) -> None:
        self._clock_s = self._posed_s = clock_s
        self.rested_s = self._carried = None
        self._map_covariance, self.pose_covariance = measurement.covariance, self._drift.covariance()
        self.camera_from_world = self._measured = measurement.camera_from_world.copy()
        # Each pose seeds the next, so rounding would otherwise build up without end.
        rotation = measurement.camera_from_world[:3, :3]
        self._measured[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
