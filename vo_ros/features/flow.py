"""Pyramidal Lucas-Kanade at half size and below, with one gain and offset between the two images."""

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.features.view import View

#: The window's side, and the number of levels.
_NARROW, _WIDE = (8, 3), (16, 5)
_ROUNDS, _SETTLED_PX = 8, 0.1
#: The least mean squared gradient in a window's weakest direction. OpenCV counts it in units of 1024.
_FAINTEST = 1e-3


def lucas_kanade(before: View, view: View, pixels: Array, predicted: Array, wide: bool) -> tuple[Array, Array]:
    """Return where pixels (N, 2) went, to about one pixel, and which (N,) were found."""
    side, levels = _WIDE if wide else _NARROW
    gain, offset = _brightness(before, view)
    if kernel.compiled:
        moved, found = np.array(predicted, float, order="C"), np.empty(len(pixels), bool)
        for level in range(levels, 0, -1):
            if level == 1 or min(view.image.shape) > side << level:
                rules = np.array([1 << level, side, gain, offset, _ROUNDS, _SETTLED_PX, _FAINTEST])
                kernel.compiled.follow(before.level(level), view.level(level), pixels, rules, moved, found)
        return moved, found
    moved, status, _ = cv2.calcOpticalFlowPyrLK(
        cv2.addWeighted(before.half, gain, before.half, 0, offset),
        view.half,
        (pixels / 2).astype(np.float32),
        (predicted / 2).astype(np.float32),
        winSize=(side, side),
        maxLevel=levels - 1,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, _ROUNDS, _SETTLED_PX),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
        minEigThreshold=_FAINTEST / 1024,
    )
    return 2.0 * moved.astype(float), status.ravel() > 0


def _brightness(before: View, view: View) -> tuple[float, float]:
    """Return the gain and the offset that give one image the mean and the contrast of another."""
    (mean, spread), (wanted_mean, wanted_spread) = (cv2.meanStdDev(each.half[::4]) for each in (before, view))
    gain = (wanted_spread.item() + 0.1) / (spread.item() + 0.1)
    return gain, wanted_mean.item() - gain * mean.item()
