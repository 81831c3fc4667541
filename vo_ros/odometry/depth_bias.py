"""The smooth error in measured inverse depth that a slightly wrong calibration leaves across the picture.

A stereo pair that has flexed by a tenth of a degree shifts every disparity by a pixel, and the trajectory's scale with
it. The camera's own motion shows that error, so the bundle adjustment solves for it.
"""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array

#: How large each term may be, relative to the first: offset, focal length, roll, yaw, pitch.
_SPREADS = np.array([1.0, 1.0, 1.0, 2.0, 1.0])
#: What is learnt fades by this factor at each keyframe, since a rig changes as it warms up.
_MEMORY = 0.98


@dataclass(frozen=True, eq=False)
class DepthBias:
    """The true inverse depth is the measured one plus `coefficients @ terms`."""

    #: (5,), and their inverse covariance (5, 5): now, and before anything was learnt.
    coefficients: Array
    information: Array
    first_information: Array

    @classmethod
    def unknown(cls, sigma: float) -> "DepthBias":
        """Return no bias, give or take `sigma` per metre."""
        information = np.diag((sigma * _SPREADS) ** -2)
        return cls(np.zeros(len(_SPREADS)), information, information)

    @staticmethod
    def terms(observed: Array) -> Array:
        """Return the polynomial's terms (5, ...) at observations (3, ...)."""
        x, y = observed[:2]
        return np.stack([np.ones_like(x), x, y, x * x, x * y])

    def correct(self, observed: Array) -> Array:
        """Return observations (3, N) without the bias."""
        return np.vstack([observed[:2], observed[2] + self.coefficients @ self.terms(observed)])

    def learnt(self, coefficients: Array, information: Array) -> "DepthBias":
        """Return the bias after one more keyframe's worth of information (5, 5)."""
        kept = _MEMORY * self.information + (1 - _MEMORY) * self.first_information
        return DepthBias(coefficients, kept + information, self.first_information)
