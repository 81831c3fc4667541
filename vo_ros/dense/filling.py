"""Fill a semi-dense map between its edges with a network's prediction, bent to meet them."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.views import Lens
from vo_ros.odometry.learned.prediction import DepthPrediction, align

#: The most by which the logarithm of a prediction may differ from the measured pixels: over the map, and nearby.
_MOST_SPREAD, _MOST_LOCAL_SPREAD = 0.2, 0.08
_MOST_UNCERTAINTY = 0.2
#: A network blurs a step in depth into a ramp. Steeper ones than this, per width of the image, are left out.
_STEEPEST = 12.0
_CELL = 8


def fill(inverse_depth: Array, prediction: DepthPrediction, lens: Lens) -> Array:
    """Return an inverse depth (H, W), with its zeros filled wherever the prediction agrees with what is near."""
    predicted = lens.undistort(prediction.inverse_depth)
    sample = np.flatnonzero(inverse_depth)[::37]
    alignment = align(predicted.take(sample), inverse_depth.take(sample), prediction.metric)
    if alignment is None or alignment.spread > _MOST_SPREAD:
        return inverse_depth
    aligned = np.nan_to_num(alignment(predicted))
    good = aligned > 0.5 * np.percentile(inverse_depth.take(sample), 1)
    logarithm = np.log(np.where(good, aligned, 1))
    good &= cv2.morphologyEx(logarithm, cv2.MORPH_GRADIENT, np.ones((3, 3))) < 2 * _STEEPEST / good.shape[1]
    if prediction.uncertainty is not None:
        good &= lens.undistort(prediction.uncertainty) < _MOST_UNCERTAINTY
    shared = good & (inverse_depth > 0)
    error = np.clip(np.log(np.where(shared, inverse_depth, 1)) - logarithm, -0.5, 0.5) * shared
    weight = _spread_out(shared.astype(np.float32)) + 1e-4
    bend = _spread_out(error) / weight
    good &= (weight > 0.01) & (_spread_out(np.abs(error - bend) * shared) < _MOST_LOCAL_SPREAD * weight)
    return np.where(inverse_depth > 0, inverse_depth, good * np.exp(logarithm + bend))


def _spread_out(image: Array) -> Array:
    """Blur by a fifteenth of the image's width."""
    small = cv2.resize(image, None, fx=1 / _CELL, fy=1 / _CELL, interpolation=cv2.INTER_AREA)
    return cv2.resize(cv2.GaussianBlur(small, (0, 0), small.shape[1] / 15), image.shape[::-1])
