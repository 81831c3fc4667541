"""An image in the forms that tracking needs, each made when it is first asked for."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array

_SMOOTHING = np.array([0.3, 0.4, 0.3], np.float32)


@dataclass(frozen=True, eq=False)
class View:
    """One camera's image of one frame."""

    #: uint8, as it came.
    image: Array
    _halvings: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, image: Array) -> "View":
        """Take a grey image."""
        return cls(image)

    def level(self, halvings: int) -> Array:
        """Return the uint8 image, halved at least once. Its pixel (x, y) lies at 2**halvings times that in `image`."""
        while len(self._halvings) < halvings:
            self._halvings.append(cv2.pyrDown(self._halvings[-1] if self._halvings else self.image))
        return self._halvings[halvings - 1]

    @property
    def half(self) -> Array:
        """The first level, for searching."""
        return self.level(1)

    @cached_property
    def fine(self) -> Array:
        """float32, lightly smoothed so that bilinear samples are faithful, for sub-pixel alignment."""
        return cv2.sepFilter2D(self.image, cv2.CV_32F, _SMOOTHING, _SMOOTHING)

    @property
    def smooth(self) -> Array:
        """`fine`, in the form that patches are read from. For the kernel that is uint16, times a hundred."""
        return self._whole_numbers if kernel.compiled else self.fine

    @cached_property
    def _whole_numbers(self) -> Array:
        smooth = np.empty(self.image.shape, np.uint16)
        kernel.compiled.smooth(self.image, smooth)
        return smooth


def sample(image: Array, pixels: Array) -> Array:
    """Return the values (N,) of the pixels nearest to positions (N, 2), which are clipped to the image."""
    columns, rows = np.minimum(np.maximum(pixels + 0.5, 0), (image.shape[1] - 1, image.shape[0] - 1)).astype(np.intp).T
    return image[rows, columns]
