"""An image in the two forms that tracking needs."""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array

_SMOOTHING = np.array([0.3, 0.4, 0.3], np.float32)


@dataclass(frozen=True, eq=False)
class View:
    """One camera's image of one frame."""

    #: uint8, as it came.
    image: Array
    #: uint8, half the size, for searching. Its pixel (x, y) lies at (2x, 2y) in `image`.
    half: Array
    #: float32, lightly smoothed so that bilinear samples are faithful, for sub-pixel alignment.
    fine: Array

    @classmethod
    def of(cls, image: Array) -> "View":
        """Prepare a grey image."""
        return cls(image, cv2.pyrDown(image), cv2.sepFilter2D(image, cv2.CV_32F, _SMOOTHING, _SMOOTHING))


def match_brightness(image: Array, like: Array) -> Array:
    """Return a uint8 image with the mean and the contrast of another."""
    (mean, spread), (wanted_mean, wanted_spread) = (cv2.meanStdDev(each[::4]) for each in (image, like))
    gain = (wanted_spread.item() + 0.1) / (spread.item() + 0.1)
    return cv2.addWeighted(image, gain, image, 0, wanted_mean.item() - gain * mean.item())


def sample(image: Array, pixels: Array) -> Array:
    """Return the values (N,) of the pixels nearest to positions (N, 2), which are clipped to the image."""
    columns, rows = np.minimum(np.maximum(pixels + 0.5, 0), (image.shape[1] - 1, image.shape[0] - 1)).astype(np.intp).T
    return image[rows, columns]
