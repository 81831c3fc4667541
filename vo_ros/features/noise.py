"""An image's own noise, from its plainest parts (after Immerkaer, "Fast noise variance estimation")."""

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array

_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32)
#: Turns the mean size of that filter's response, in both directions, into a standard deviation.
_PER_RESPONSE = np.sqrt(np.pi / 2) / 6
_BAND_ROWS, _BLOCK_COLUMNS, _BANDS = 8, 24, 12
#: Blocks beyond these mean grey values are clipped, which hides their noise.
_DARKEST, _BRIGHTEST = 0.5, 250


def noise_level(image: Array, share: float) -> float:
    """Return the standard deviation, in grey levels, that a share of a uint8 image's blocks stay below.

    Texture only adds to it, so a small share gives the sensor's noise. A few bands of rows stand for the whole image.
    """
    if len(image) < _BAND_ROWS or image.shape[1] < _BLOCK_COLUMNS:
        return 0.0
    sizes, greys = _blocks(image)
    sizes = np.sort(sizes[(greys > _DARKEST) & (greys < _BRIGHTEST)])
    return float(_PER_RESPONSE * sizes[int(share * len(sizes))]) if len(sizes) else 0.0


def _blocks(image: Array) -> Array:
    """Return each block's mean size of the filter's response, and its mean grey value (2, bands, blocks)."""
    means = np.empty((2, _BANDS, image.shape[1] // _BLOCK_COLUMNS))
    if kernel.compiled:
        kernel.compiled.noise_blocks(image, _BAND_ROWS, _BLOCK_COLUMNS, *means)
        return means
    tops = np.arange(_BANDS) * (len(image) - _BAND_ROWS) // (_BANDS - 1)
    bands, used = (
        image[(tops[:, None] + np.arange(_BAND_ROWS)).ravel()].astype(np.float32),
        means.shape[2] * _BLOCK_COLUMNS,
    )
    response = np.abs(cv2.sepFilter2D(bands, -1, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE))
    inner = response.reshape(_BANDS, _BAND_ROWS, -1)[:, 1:-1].reshape(-1, image.shape[1])
    means[:] = [cv2.resize(each[:, :used], means.shape[:0:-1], interpolation=cv2.INTER_AREA) for each in (inner, bands)]
    return means
