"""Images of more than 8 bits as the uint8 that tracking takes."""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError

_SAMPLES = 4000
#: The bulk is the narrowest range with this share of the pixels. Outliers lie more than so many bulks from it.
_BULK, _FENCE = 0.7, 4
#: A bulk that spans fewer differences between neighbours than this is blank, and the scene is in the other pixels.
_BLANK = 6
#: A window that does not fit is kept for so many frames, and then closes this share of the gap with each frame.
_PATIENCE, _GLIDE = 5, 0.1


class GreyWindow:
    """Maps the useful range of a camera's counts to 0..255.

    Cameras put 10 to 14 bits in 16 without saying so, and a thermal scene is a narrow band far above zero. The window
    stands still while it fits and then glides, so that brightness does not flicker. It leaps only when it clips most
    of the image.
    """

    def __init__(self) -> None:
        #: The count that is black and the counts in a grey level: now, and where they are heading.
        self._window: Array | None = None
        self._goal = np.zeros(2)
        self._misfits = 0

    def __call__(self, *images: Array) -> list[Array]:
        """Return the images of one instant, grey or BGR, as uint8 through one window."""
        deep = [image for image in images if image.dtype != np.uint8]
        if not deep:
            return list(images)
        for image in deep:
            if image.dtype != np.uint16:
                raise InputError(f"pixels of type {image.dtype} are not a camera's; save images with 8 or 16 bits")
        black, step = self._follow(np.concatenate([_neighbours(image) for image in deep], axis=1)).tolist()
        return [
            image if image.dtype == np.uint8 else cv2.addWeighted(image, 1 / step, image, 0, -black / step, dtype=0)
            for image in images
        ]

    def _follow(self, samples: Array) -> Array:
        counts = _useful(samples)
        low, high = int(counts[len(counts) // 200]), int(counts[-1 - len(counts) // 200])
        wanted = _fitted(low, high, int(np.bitwise_or.reduce(counts)))
        if self._window is None or _clipped(counts, self._window) > 0.5:
            self._window = self._goal = wanted
        fits = _clipped(counts, self._goal) < 0.03 and self._goal[1] <= 2 * wanted[1]
        self._misfits = 0 if fits else self._misfits + 1
        if self._misfits > _PATIENCE:
            self._goal = wanted
        gap = self._goal - self._window
        # No grey level moves by more than a tenth of the range, however far away the goal is.
        reach = np.abs([gap[0], gap[0] + 256 * gap[1]]).max() / (256 * self._window[1])
        self._window = self._window + gap * _GLIDE / max(reach, 1)
        return self._window


def _neighbours(image: Array) -> Array:
    """Counts (2, N) on a coarse grid, and those just to their right."""
    stride = max(1, round(math.sqrt(image.size / _SAMPLES)))
    return np.array([image[::stride, :-1:stride].ravel(), image[::stride, 1::stride].ravel()], int)


def _useful(samples: Array) -> Array:
    """The sorted counts, without those that are saturated, dead or far from the rest."""
    inside = (samples[0] > samples[0].min()) & (samples[0] < samples[0].max())
    samples = samples[:, inside] if inside.mean() > 0.1 else samples
    counts = np.sort(samples[0])
    size = int(_BULK * len(counts))
    spans = counts[size:] - counts[: len(counts) - size]
    start, span = counts[spans.argmin()], spans.min()
    if span <= _BLANK * np.median(np.abs(samples[0] - samples[1])):
        return counts
    return counts[(counts >= start - _FENCE * span) & (counts <= start + (1 + _FENCE) * span)]


def _fitted(low: int, high: int, used_bits: int) -> Array:
    """A window around a range. It is a plain shift of bits where that serves, and no finer than the camera's counts."""
    step = max(1 << ((high - low) >> 8).bit_length(), min(used_bits & -used_bits, 256))
    return np.array([0 if high < 256 * step else (low + high) // (2 * step) * step - 127 * step, step], float)


def _clipped(counts: Array, window: Array) -> float:
    return float(np.mean((counts < window[0]) | (counts >= window[0] + 256 * window[1])))
