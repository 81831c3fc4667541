"""Tell from the pictures why a stereo pair gives few depths."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.stereo import StereoMatcher
from vo_ros.features.tracker import lucas_kanade
from vo_ros.features.view import View

SWAPPED = "the left and right cameras are swapped: what both see lies behind them; exchange the two pictures"
_FEWEST_MATCHES = 20
_OFF_LINE_PX = 1.5


def stereo_fault(stereo: StereoMatcher, left: View, right: View, pixels: Array, rays: Array) -> str:
    """Match pixels (N, 2) of the left view anywhere in the right one, and return the fault that they show, if any."""
    if len(pixels) < _FEWEST_MATCHES or left.half.shape != right.half.shape:
        return ""
    there, found = lucas_kanade(left, right, pixels, pixels, True)
    back, found_back = lucas_kanade(right, left, there, there, True)
    good = found & found_back & (np.hypot(*(back - pixels).T) < 1)
    if good.sum() < _FEWEST_MATCHES:
        return ""
    depths, misses, slopes = stereo.triangulate(rays[good], there[good])
    disparities, miss = depths * np.hypot(*slopes.T), float(np.median(np.abs(misses)))
    if np.mean(disparities < -1) > 0.5 and np.median(disparities) < -miss:
        return SWAPPED
    if miss > _OFF_LINE_PX:
        return (
            f"left and right matches miss their epipolar lines by {miss:.1f} px: the pictures are raw but called "
            "rectified, or the calibration is wrong; rectify them, say that they are not rectified, or calibrate again"
        )
    return ""
