"""The pose's covariance: each step's own noise, which averages out, and the slow errors, which do not."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint
from vo_ros.odometry.estimator import Measurement

#: Standard deviations of what a careful calibration leaves. The focal length stretches forward motion and shrinks turns
#: by this share, and the principal point swings the direction of travel by this many radians.
_FOCAL, _AIM_RAD = 0.003, 0.002
#: The radians by which the heading creeps, about each axis, while the camera travels as far as the scene is away.
_CREEP_RAD = 2e-4
_SLOW_ERRORS = 13


class Drift:
    """All in the frame of the newest measured camera, as `Estimate.pose_covariance` is."""

    def __init__(self) -> None:
        self._random = 1e-12 * np.eye(6)
        #: The pose's error for one standard deviation of each slow error. The way back undoes that of a wrong scale.
        self._slopes = np.zeros((6, _SLOW_ERRORS))
        #: Multiplies the slow errors of the calibration, once that is known to be wrong.
        self._gains = np.ones(_SLOW_ERRORS)

    def advance(self, current_from_last: Array, step: Array, covariance: Array, measurement: Measurement) -> None:
        """Take a measured step, as a pose and as a twist (6,), with its own covariance (6, 6)."""
        self.skip(current_from_last, covariance)
        x, y, z, pitch, yaw, _ = step.tolist()
        length = (x * x + y * y + z * z) ** 0.5
        scale, creep = measurement.scale_doubt, _CREEP_RAD * measurement.inverse_depth * length
        self._slopes[:, :7] += (
            (scale * x, 0, _AIM_RAD * z, 0, 0, 0, 0),
            (scale * y, 0, 0, _AIM_RAD * z, 0, 0, 0),
            (scale * z, _FOCAL * z, -_AIM_RAD * x, -_AIM_RAD * y, 0, 0, 0),
            (0, -_FOCAL * pitch, 0, 0, creep, 0, 0),
            (0, -_FOCAL * yaw, 0, 0, 0, creep, 0),
            (0, 0, 0, 0, 0, 0, creep),
        )
        if measurement.doubt:
            sizes = np.repeat([length, np.linalg.norm(step[3:])], 3)
            self._slopes[:, 7:13] += np.diag(measurement.doubt * sizes)
        self._gains[1:4] = max(1.0, measurement.lens_doubt / _FOCAL)

    def skip(self, current_from_last: Array, covariance: Array) -> None:
        """Take a step that was not measured."""
        carry = adjoint(current_from_last)
        self._random, self._slopes = carry @ self._random @ carry.T + covariance, carry @ self._slopes

    def covariance(self, camera_from_last: "Array | None" = None) -> Array:
        """Return the covariance (6, 6), or that of a camera that lies a known step further on."""
        slopes = self._slopes * self._gains
        total = self._random + slopes @ slopes.T
        if camera_from_last is None:
            return total
        carry = adjoint(camera_from_last)
        return carry @ total @ carry.T
