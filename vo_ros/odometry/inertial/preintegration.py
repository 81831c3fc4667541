"""The motion that an IMU felt between two instants, with its first-order change by the biases.

After Forster, Carlone, Dellaert and Scaramuzza, "On-manifold preintegration for real-time visual-inertial odometry".
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.geometry.rotation import hat, so3_exp
from vo_ros.odometry.inertial.samples import Span


@dataclass(frozen=True, eq=False)
class Preintegrated:
    """In the IMU's frame at the start, and without gravity."""

    seconds: float
    #: (3, 3) `start_from_end`, and (2, 3) the gain in velocity and in position.
    rotation: Array
    gains: Array
    #: (6,) of the gyroscope and the accelerometer, as taken off the readings.
    biases: Array
    #: (3, 3, 6) by the biases: a turn on the left of `rotation`, and both gains.
    by_biases: Array


def preintegrate(span: Span, biases: Array) -> Preintegrated:
    """Integrate readings less some biases (6,), by the midpoint rule."""
    if kernel.compiled:
        rotation, gains, by_biases = found = np.empty((3, 3)), np.empty((2, 3)), np.empty((3, 3, 6))
        kernel.compiled.preintegrate(span.seconds, span.readings, biases, *found)
    else:
        rotation, gains, by_biases = _accumulate(span.seconds, span.readings - biases)
    return Preintegrated(float(span.seconds.sum()), rotation, gains, biases, by_biases)


def _accumulate(seconds: Array, readings: Array) -> tuple[Array, Array, Array]:
    halves = so3_exp(readings[:, :3] * (seconds[:, None] / 2))
    ends = np.array(list(accumulate(halves @ halves, np.dot)))
    midway = ends @ halves.swapaxes(1, 2)
    forces, swept = (midway @ readings[:, 3:, None])[:, :, 0], midway * seconds[:, None, None]
    weights = np.stack([seconds, seconds * (seconds[::-1].cumsum()[::-1] - seconds / 2)])
    totals, by_biases = np.cumsum(swept, 0), np.zeros((3, 3, 6))
    by_biases[0, :, :3] = -totals[-1]
    by_biases[1:, :, :3] = (weights @ (hat(forces) @ (totals - swept / 2)).reshape(-1, 9)).reshape(2, 3, 3)
    by_biases[1:, :, 3:] = -(weights @ midway.reshape(-1, 9)).reshape(2, 3, 3)
    return ends[-1], weights @ forces, by_biases
