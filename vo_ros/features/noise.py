"""An image's own noise, from its plainest parts (after Immerkaer, "Fast noise variance estimation")."""

import cv2
import numpy as np

from vo_ros.arrays import Array

_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32)
#: Turns the mean size of that filter's response, in both directions, into a standard deviation.
_PER_RESPONSE = np.sqrt(np.pi / 2) / 6
_BLOCK_ROWS, _BLOCK_COLUMNS, _BANDS = 6, 24, 12
#: Blocks beyond these mean grey values are clipped, which hides their noise.
_DARKEST, _BRIGHTEST = 0.5, 250


def noise_level(image: Array, share: float) -> float:
    """Return the standard deviation, in grey levels, that a share of a uint8 image's blocks stay below.

    Texture only adds to it, so a small share gives the sensor's noise. A few bands of rows stand for the whole image.
    """
    height, columns = _BLOCK_ROWS + 2, image.shape[1] // _BLOCK_COLUMNS
    if len(image) < height or not columns:
        return 0.0
    tops = np.arange(_BANDS) * (len(image) - height) // (_BANDS - 1)
    bands = image[(tops[:, None] + np.arange(height)).ravel(), : columns * _BLOCK_COLUMNS]
    response = np.abs(cv2.sepFilter2D(bands, cv2.CV_32F, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE))
    inner = response.reshape(_BANDS, height, -1)[:, 1:-1].reshape(_BANDS * _BLOCK_ROWS, -1)
    sizes, greys = (cv2.resize(each, (columns, _BANDS), interpolation=cv2.INTER_AREA) for each in (inner, bands))
    sizes = np.sort(sizes[(greys > _DARKEST) & (greys < _BRIGHTEST)])
    return float(_PER_RESPONSE * sizes[int(share * len(sizes))]) if len(sizes) else 0.0
