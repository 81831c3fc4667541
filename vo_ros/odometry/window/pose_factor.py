"""A factor on the window's poses alone: what is left of a measurement once its own unknowns are eliminated."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, se3_log
from vo_ros.odometry.window.normal_equations import NormalEquations


@dataclass(frozen=True, eq=False)
class PoseFactor:
    """A cost that is quadratic in the twists `e` of `se3_exp(e) @ poses`."""

    #: (K, 4, 4) `camera_from_world`, where it was linearised.
    poses: Array
    #: J'J (6K, 6K) and J'r (6K,).
    information: Array
    gradient: Array

    def cost(self, poses: Array) -> float:
        """Return the cost at some poses, less that at its own."""
        offsets = self._offsets(poses)
        return float(offsets @ (2 * self.gradient + self.information @ offsets))

    def add_to(self, system: NormalEquations, poses: Array, fixed: int) -> None:
        """Add its terms at some poses, of which the first `fixed` do not move."""
        first, size = 6 * fixed, 6 * (len(poses) - fixed)
        system.shared[:size, :size] += self.information[first:, first:]
        system.shared_gradient[:size] += (self.gradient + self.information @ self._offsets(poses))[first:]

    def _offsets(self, poses: Array) -> Array:
        return np.zeros(len(self.gradient)) if poses is self.poses else se3_log(poses @ invert(self.poses)).ravel()
