"""The small correction to a calibration that the camera's own motion shows.

A focal length that is one percent off makes mono's scale drift by a tenth in each turn, and a stereo pair that has
flexed shifts every disparity. Real calibrations are that far off, so the bundle adjustment solves for the rest.
"""

import numpy as np

from vo_ros.arrays import Array

#: How far off a careful calibration may be: the focal length as a share, and the radial distortion k1.
_FOCAL, _RADIAL = 0.003, 0.003
_DISPARITY_PX = 0.1
_YAW_PX = 1e-4
#: What is learnt fades by this factor at each keyframe, since a rig changes as it warms up.
_MEMORY = 0.98
_NEWS = 0.2
_LIMIT = 8.0


class Trim:
    """A true observation is the measured one plus `coefficients` times `terms`."""

    def __init__(self, disparity_px: float) -> None:
        """`disparity_px` is a stereo pair's disparity at a depth of one metre, and 0 for other rigs."""
        self._stereo = disparity_px > 0
        self._spreads = np.array(
            [_FOCAL, _RADIAL] + ([_DISPARITY_PX / disparity_px, _YAW_PX / disparity_px] if self._stereo else [])
        )
        self.coefficients = np.zeros(len(self._spreads))
        self._evidence, self._pull = np.zeros((len(self._spreads),) * 2), np.zeros(len(self._spreads))

    def terms(self, observed: Array) -> Array:
        """Return the derivatives (P, 3, ...) of observations (3, ...) by the coefficients."""
        x, y, inverse_depth = observed
        terms = np.zeros((len(self.coefficients), *observed.shape))
        squared = np.minimum(x * x + y * y, 1.0)
        terms[0, :2], terms[1, :2] = observed[:2], observed[:2] * squared
        if self._stereo:
            terms[0, 2], terms[1, 2], terms[2, 2] = (
                inverse_depth,
                inverse_depth * (squared + 2 * np.minimum(x * x, 1)),
                1,
            )
            terms[3, 2] = x * x
        return terms

    def correct(self, observed: Array, coefficients: "Array | None" = None) -> Array:
        """Return observations (3, N) corrected by some coefficients, which by default are the present ones."""
        coefficients = self.coefficients if coefficients is None else coefficients
        return observed + (coefficients @ self.terms(observed).reshape(len(coefficients), -1)).reshape(observed.shape)

    def as_measured(self, rays: Array) -> Array:
        """Return true rays (N, 2) as the calibration gives them."""
        squared = np.minimum(np.einsum("ni,ni->n", rays, rays), 1.0)
        return rays / (1 + self.coefficients[0] + self.coefficients[1] * squared)[:, None]

    def learn(self, gradient: Array, information: Array) -> Array:
        """Take new evidence, as a cost's gradient (P,) and curvature (P, P), and return the step (P,) that it makes."""
        before, limit = self.coefficients, _LIMIT * self._spreads
        self._evidence = _MEMORY * self._evidence + _NEWS * information
        self._pull = _MEMORY * self._pull + _NEWS * (information @ before - gradient)
        self.coefficients = np.clip(
            np.linalg.solve(self._evidence + np.diag(self._spreads**-2), self._pull), -limit, limit
        )
        return self.coefficients - before
