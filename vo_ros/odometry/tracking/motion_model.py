"""The constant-velocity model, and the covariances that go out with each pose."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert, se3_exp, se3_log
from vo_ros.odometry.estimator import Measurement, Prediction

#: The factor on the solver's covariance. This and the next three are calibrated against true motion.
_CALIBRATION = 1.6
#: What no solver sees in a step, as standard deviations: the mount's flex in metres and radians,
_FLEX = np.repeat([1e-4, 5e-5], 3)
#: the share of a turn that the lens gets wrong, and the share of a period by which a stamp misses its exposure.
_TURN_SHARE, _STAMP_SHARE = np.array([0, 0.01]), 0.07
#: Standard deviations of the unseen acceleration while coasting, in m/s^2 and rad/s^2.
_ACCELERATION = np.array([3.0, 3, 3, 2, 2, 2])
_UNKNOWN_SPEED = 1e3


class MotionModel:
    """The newest pose and velocity. Covariances are as in `Estimate`."""

    def __init__(self) -> None:
        self.camera_from_world, self.twist = np.eye(4), np.zeros(6)
        self.pose_covariance, self.twist_covariance = 1e-12 * np.eye(6), _UNKNOWN_SPEED * np.eye(6)
        #: Whether the velocity was measured up to the newest pose.
        self._sure = False
        self._clock_s, self._map_covariance = 0.0, np.zeros((6, 6))

    def predict(self, clock_s: float) -> Prediction:
        """Return the pose expected at a time."""
        return Prediction(se3_exp(-self.twist * self._since(clock_s)) @ self.camera_from_world, self._sure)

    def begin(self, clock_s: float, measurement: Measurement) -> None:
        """Take the first pose of a map, which says nothing about velocity."""
        self.camera_from_world, self._clock_s, self._map_covariance = (
            measurement.camera_from_world,
            clock_s,
            measurement.covariance,
        )
        self.twist_covariance, self._sure = _UNKNOWN_SPEED * np.eye(6), False

    def update(self, clock_s: float, measurement: Measurement) -> None:
        """Take a measured pose."""
        seconds = self._since(clock_s)
        current_from_last = measurement.tracked_from_world @ invert(self.camera_from_world)
        step = -se3_log(current_from_last)
        step[:3] *= measurement.rescaled
        turn, change = np.square([step, step - self.twist * seconds]).reshape(2, 2, 3).sum(2)
        unseen = _FLEX**2 + np.repeat(_TURN_SHARE**2 * turn + _STAMP_SHARE**2 * change, 3)
        step_covariance = _CALIBRATION * (measurement.covariance + self._map_covariance) + np.diag(unseen)
        self.twist, self.twist_covariance = step / seconds, step_covariance / seconds**2
        self._advance(clock_s, measurement.camera_from_world, current_from_last, step_covariance)
        self._map_covariance, self._sure = measurement.covariance, True

    def coast(self, clock_s: float) -> None:
        """Go on at the last velocity, ever less sure of it."""
        seconds, pose = self._since(clock_s), self.predict(clock_s).camera_from_world
        spread = np.sqrt(self.twist_covariance.diagonal()) + _ACCELERATION * seconds
        self.twist_covariance = np.diag(spread**2)
        self._map_covariance = self._map_covariance + self.twist_covariance * seconds**2
        self._advance(clock_s, pose, pose @ invert(self.camera_from_world), self.twist_covariance * seconds**2)
        self._sure = False

    def halt(self) -> None:
        """Forget the velocity."""
        self.twist, self._sure = np.zeros(6), False

    def _since(self, clock_s: float) -> float:
        return max(clock_s - self._clock_s, 1e-9)

    def _advance(self, clock_s: float, camera_from_world: Array, current_from_last: Array, added: Array) -> None:
        carry = adjoint(current_from_last)
        self.pose_covariance = carry @ self.pose_covariance @ carry.T + added
        self.camera_from_world, self._clock_s = camera_from_world.copy(), clock_s
        # Each pose seeds the next, so rounding would otherwise build up without end.
        rotation = camera_from_world[:3, :3]
        self.camera_from_world[:3, :3] = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
