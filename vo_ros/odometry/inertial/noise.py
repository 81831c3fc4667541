"""How far a link between two poses may miss: the IMU's noise and vibration, its gaps, and the poses' own errors."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.odometry.inertial.samples import Span
from vo_ros.odometry.window.inertial_factor import GRAVITY

#: A consumer IMU's noise densities and bias walks, in the order of `ImuCalibration`.
_CONSUMER = 3e-4, 3e-3, 3e-5, 1e-3
#: Stated walks are those of an IMU at rest in a lab. Warmth and motion make them this many times larger.
_WALK_GAIN = 2.0
#: This share of the readings' roughness counts as noise. Most of a motor's vibration cancels in the integral.
_VIBRATION = 0.3
#: The shares by which the IMU's gains and axes, and the map's steps, may be off.
_GAIN_ERROR, _STEP_ERROR = 0.003, 0.004
#: Blur and a rolling shutter put a pose off by about as much as the camera turns in this many seconds.
_SMEAR_S = 7e-4
#: How fast the readings may change unseen in a gap, in rad/s^2 and m/s^3.
_GAP_GROWTH = np.array([5.0, 20.0])


@dataclass(frozen=True, eq=False)
class ImuNoise:
    """Continuous-time densities (2,), of the gyroscope and the accelerometer."""

    white: Array
    walk: Array

    @classmethod
    def of(cls, calibration: ImuCalibration) -> "ImuNoise":
        """Fill in what a calibration does not state."""
        stated = calibration.gyro_noise, calibration.accel_noise, calibration.gyro_walk, calibration.accel_walk
        values = np.array([value or default for value, default in zip(stated, _CONSUMER, strict=True)])
        return cls(values[:2], _WALK_GAIN * values[2:])

    def sqrt_information(self, span: Span, step: float, pose_variances: Array) -> Array:
        """Return the matrix (3, 3) that whitens a link's misses in rotation, velocity and position, along any one axis.

        `step` is the distance between its poses, and `pose_variances` (2,) their own in position and rotation.
        """
        seconds, readings = float(span.seconds.sum()), span.readings
        smear = _SMEAR_S**2 * np.square(readings[[0, -1], :3]).sum()
        white, pose_variances = self.white**2, pose_variances * (1 + smear / pose_variances[1])
        if len(readings) > 2:  # a step's reading is the mean of two samples, so white noise has this second difference
            roughness = np.square(np.diff(readings, 2, 0)).reshape(-1, 2, 3).mean((0, 2))
            white = np.maximum(white, _VIBRATION**2 * roughness * seconds / len(readings))
        turned, pushed = np.linalg.norm(span.seconds @ readings[:, :3]), np.ptp(readings[:, 3:], axis=0).max() * seconds
        unseen = (_GAP_GROWTH * span.missing_s**2) ** 2 + (
            np.array([1.0, GRAVITY]) * max(span.missing_s - 0.05, 0)
        ) ** 2
        rotation = white[0] * seconds + (_GAIN_ERROR * turned) ** 2 + pose_variances[1] + unseen[0]
        velocity = white[1] * seconds + (_GAIN_ERROR * pushed) ** 2 + unseen[1]
        velocity += (rotation - pose_variances[1] + min(pose_variances[1], 1e-4)) * (GRAVITY * seconds) ** 2 / 3
        position = velocity * seconds**2 / 3 + pose_variances[0] + (_STEP_ERROR * step) ** 2
        # The position's miss shares half of the velocity's, times the seconds.
        rest = (position - velocity * seconds**2 / 4) ** -0.5
        return np.array([[rotation**-0.5, 0, 0], [0, velocity**-0.5, 0], [0, -rest * seconds / 2, rest]])
