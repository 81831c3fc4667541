"""Images of more than 8 bits as the uint8 that tracking takes."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError


class EightBits:
    """Brings one camera's images to uint8.

    Cameras put 10, 12 or 14 bits in 16 without saying so. The depth only grows, so that the gain cannot flicker.
    """

    def __init__(self) -> None:
        self._bits = 8

    def __call__(self, pixels: Array) -> Array:
        if pixels.dtype == np.uint8:
            return pixels
        if pixels.dtype != np.uint16:
            raise InputError(f"pixels of type {pixels.dtype} are not a camera's; save images with 8 or 16 bits")
        needed = int(pixels.max()).bit_length()
        self._bits = max(self._bits, needed + needed % 2)
        return (pixels >> (self._bits - 8)).astype(np.uint8)
