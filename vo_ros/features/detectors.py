"""The classic corner and blob detectors, tuned to offer many candidates all over an image."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.view import sample

_MOST = 4000
#: Contrast in grey levels. It is low, so that faint parts of an image have candidates too.
_FAST_THRESHOLD = 7
#: Harris's measure on sensor noise alone stays below this.
_FAINTEST_HARRIS = 1e-9


def find_corners(image: Array, method: str, mask: "Array | None" = None) -> tuple[Array, Array]:
    """Return pixels (N, 2) and positive scores (N,), strongest first, by harris, fast, orb or sift.

    None lie where the mask is 0. Scores grow about as the square of the contrast, whatever the method.
    """
    pixels, contrasts = _harris(image) if method == "harris" else _keypoints(image, method)
    usable = np.flatnonzero((contrasts > 0) & (True if mask is None else sample(mask, pixels) > 0))
    chosen = usable[np.lexsort((*pixels[usable].T, -contrasts[usable]))[:_MOST]]
    return pixels[chosen], contrasts[chosen] ** 2


def _harris(image: Array) -> tuple[Array, Array]:
    response = cv2.cornerHarris(image, 5, 3, 0.04)
    rows, columns = np.nonzero(response >= np.maximum(cv2.dilate(response, np.ones((5, 5))), _FAINTEST_HARRIS))
    return np.stack([columns, rows], axis=1).astype(float), response[rows, columns].astype(float) ** 0.25


def _keypoints(image: Array, method: str) -> tuple[Array, Array]:
    detector = {
        "fast": lambda: cv2.FastFeatureDetector_create(_FAST_THRESHOLD),
        "orb": lambda: cv2.ORB_create(2 * _MOST, nlevels=3, edgeThreshold=8, fastThreshold=_FAST_THRESHOLD),
        "sift": lambda: cv2.SIFT_create(contrastThreshold=0.015),
    }[method]()
    table = np.array([(*keypoint.pt, keypoint.response) for keypoint in detector.detect(image, None)]).reshape(-1, 3)
    # One place comes up again for each of its scales and orientations. The strongest stands for them all.
    table = table[np.lexsort((table[:, 0], table[:, 1], -table[:, 2]))]
    table = table[np.unique(table[:, :2] // 4 @ (1, 1 << 14), return_index=True)[1]]
    # ORB ranks its corners by Harris's measure.
    return table[:, :2], np.maximum(table[:, 2], 0) ** (0.25 if method == "orb" else 1)
