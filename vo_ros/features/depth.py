"""Inverse depths from a depth image."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.view import sample

#: Structured light and stereo depth cameras measure disparity, so their noise is even in inverse depth (1/m).
_NOISE = 0.002
_SHARE_NOISE = 0.005
#: A point on a step of more than this share of its depth may lie on either side.
_EDGE = 0.05
_AROUND = np.array([(x, y) for x in (0, -3, 3) for y in (0, -3, 3)], float)
_NEAREST_M = 0.02


def read_depths(depth: Array, pixels: Array, size: tuple[int, int]) -> tuple[Array, Array]:
    """Return inverse depths (N,) at pixels (N, 2) of an image of (width, height), and 1 / sigma, or 0 if unknown."""
    gain = np.array(depth.shape[::-1]) / size
    spots = ((pixels + 0.5) * gain - 0.5) + _AROUND[:, None] * np.maximum(gain, 1 / 3)
    metres = sample(depth, spots.reshape(-1, 2)).reshape(len(_AROUND), -1).astype(float)
    known = (metres > _NEAREST_M) & (metres < np.inf)
    inverse = 1 / np.where(known, metres, np.inf)
    count = known.sum(0)
    mean = inverse.sum(0) / np.maximum(count, 1)
    # Opposite neighbours on a slanted surface average to the centre; at an edge they do not.
    step = inverse.max(0) - np.where(known, inverse, np.inf).min(0)
    good = known[0] & (count >= 6) & (step < _EDGE * mean + 3 * _NOISE)
    bend = np.abs(mean - inverse[0])
    sigma = np.sqrt(_NOISE**2 + (_SHARE_NOISE * mean) ** 2 + (2 * bend) ** 2)
    return np.where(good, mean, 0.0), good / sigma
