"""A calibration that the motion shows to be far off: the online calibration's evidence, without its narrow limits."""

import numpy as np

from vo_ros.arrays import Array

_FOCAL = (
    "the motion shows that the calibration's focal length is much too {}; "
    "give the calibration of this camera at this image size, or calibrate again"
)
_DISTORTION = (
    "the motion shows a lens distortion that the calibration does not describe; "
    "check whether the images are rectified, or calibrate again"
)
_DISPARITY = "the motion shows that every disparity is off by pixels: the cameras have turned apart; calibrate again"
#: In the order of the online calibration's coefficients, and in units of its spreads: how far off a wrong calibration
#: may be, and beyond what it is called wrong. Sound ones have shown up to 6% of the focal length, and 0.05 of k1.
_WIDE = np.array([100.0, 5, 1, 40, 1])
_WRONG = np.array([42.0, 3.5, np.inf, 20, np.inf])
_MEMORY = 0.99


class LensCheck:
    """Adds up the evidence. Its estimate rests on one linearisation, so it tells that a lens is off and not how far."""

    def __init__(self, spreads: Array) -> None:
        self.warning = ""
        #: The share by which lengths and turns may be off because of it.
        self.doubt = 0.0
        self._spreads = spreads
        self._gradient, self._information = np.zeros(len(spreads)), np.zeros((len(spreads),) * 2)

    def add(self, gradient: Array, information: Array) -> None:
        """Take a cost's gradient (P,) and curvature (P, P) at the calibration as it was given."""
        count = len(gradient)
        self._gradient = _MEMORY * self._gradient + gradient * self._spreads
        self._information = _MEMORY * self._information + information * np.outer(self._spreads, self._spreads)
        covariance = np.linalg.inv(self._information + np.diag(_WIDE[:count] ** -2))
        found = -covariance @ self._gradient
        excess = (np.abs(found) - 3 * np.sqrt(covariance.diagonal())) / _WRONG[:count]
        worst = int(excess.argmax())
        if excess[worst] < (0.7 if self.warning else 1):
            self.warning, self.doubt = "", 0.0
        else:
            focal = _FOCAL.format("long" if found[0] > 0 else "short")
            self.warning = (focal, _DISTORTION, "", _DISPARITY)[worst]
            self.doubt = max(0.1, abs(found[0] * self._spreads[0]) / 2)
