"""The camera's motion between its frames, and what an IMU that rides with it reads."""

import numpy as np
from scipy.interpolate import make_interp_spline

from vo_ros.arrays import Array
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion, quaternion_from_matrix, so3_exp, so3_log
from vo_ros.recordings.recording import Imu

GRAVITY = 9.81
#: Forward, left and up, a degree or two askew, and 6 cm from the lens.
CAMERA_FROM_IMU = make_pose(
    np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]) @ so3_exp(np.array([0.02, -0.03, 0.015])),
    np.array([0.05, -0.02, -0.03]),
)
#: Of the gyroscope and the accelerometer, in rad/s and m/s^2: noise and bias walk per sqrt(Hz), and the first bias.
NOISE, WALK, _BIAS = (2.5e-4, 2e-3), (2e-5, 5e-4), (5e-3, 0.05)
_PERIOD_NS, _MARGIN_NS = 5_000_000, 200_000_000
_DIFFERENCE_S = 2e-4


class Motion:
    """A quintic spline through poses. Beyond its ends the acceleration stays as it was."""

    def __init__(self, times_s: Array, poses: Array) -> None:
        quaternions = quaternion_from_matrix(poses[:, :3, :3])
        quaternions[1:] *= np.cumprod(np.where((quaternions[1:] * quaternions[:-1]).sum(1) < 0, -1, 1))[:, None]
        values = np.hstack([poses[:, :3, 3], quaternions])
        if len(values) == 1:
            times_s, values = np.append(times_s, times_s[0] + 1), values.repeat(2, 0)
        natural = [(3, np.zeros(7)), (4, np.zeros(7))]
        degree, ends = (5, (natural, natural)) if len(values) > 2 else (1, None)
        self._spline = make_interp_spline(times_s, values, degree, bc_type=ends)
        self._span_s = times_s[0], times_s[-1]

    def at(self, times_s: Array) -> Array:
        """Return `world_from_camera` (N, 4, 4)."""
        inside = np.clip(times_s, *self._span_s)
        beyond = (times_s - inside)[:, None]
        values = self._spline(inside) + beyond * self._spline(inside, 1) + beyond**2 / 2 * self._spline(inside, 2)
        quaternions = values[:, 3:] / np.linalg.norm(values[:, 3:], axis=1, keepdims=True)
        return make_pose(matrix_from_quaternion(quaternions), values[:, :3])


def imu_samples(motion: Motion, last_ns: int, down: Array, seed: int, noise: float) -> Imu:
    """Return 200 Hz samples from 0.2 s before time 0 to 0.2 s after `last_ns`. `noise` scales every fault."""
    stamps_ns = np.arange(-_MARGIN_NS, last_ns + _MARGIN_NS + 1, _PERIOD_NS)
    before, now, after = (motion.at(stamps_ns / 1e9 + side * _DIFFERENCE_S) @ CAMERA_FROM_IMU for side in (-1, 0, 1))
    turning = so3_log(before[:, :3, :3].swapaxes(1, 2) @ after[:, :3, :3]) / (2 * _DIFFERENCE_S)
    acceleration = (before - 2 * now + after)[:, :3, 3] / _DIFFERENCE_S**2
    force = np.einsum("nji,nj->ni", now[:, :3, :3], acceleration - GRAVITY * down)

    rng, root_period = np.random.default_rng([seed, 0, 2]), np.sqrt(_PERIOD_NS / 1e9)
    first_bias = np.repeat(_BIAS, 3) * rng.standard_normal(6)
    white, steps = rng.standard_normal((len(stamps_ns), 2, 6)).swapaxes(0, 1)
    biases = first_bias + np.repeat(WALK, 3) * root_period * np.cumsum(steps, 0)
    faults = noise * (biases + np.repeat(NOISE, 3) / root_period * white)
    return Imu(stamps_ns, turning + faults[:, :3], force + faults[:, 3:], CAMERA_FROM_IMU.copy())
