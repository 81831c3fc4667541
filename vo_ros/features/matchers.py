"""The ways to follow tracks other than Lucas-Kanade. Each is good to a pixel or two; patch alignment does the rest."""

from typing import Protocol

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from vo_ros.arrays import Array
from vo_ros.features.descriptors import describe_orb, describe_sift, match
from vo_ros.features.detectors import find_corners
from vo_ros.features.pyramid import pyramid

_BLOCK_PX = 9
#: How far to search at each level of the pyramid, in that level's pixels and from the full size up.
_REACH = (2, 3, 7)
_LEAST_CORRELATION = 0.6
_RATIO = 0.8
_PROJECTION_RATIO, _PROJECTION_RADIUS_PX = 0.9, 24.0
#: With few rivals the ratio test says little, so a match must also be this close.
_FARTHEST_ORB, _FARTHEST_SIFT = 70, 300
#: A corner this near to a track is the track's own.
_OWN_CORNER_PX = 3.0


class Matcher(Protocol):
    """Finds the points of one grey image in the next."""

    def follow(self, previous_image: Array, image: Array, pixels: Array, predicted: Array) -> tuple[Array, Array]:
        """Return where pixels (N, 2) went, given a guess (N, 2), and which (N,) were found."""


def make_matcher(name: str, detector: str) -> Matcher:
    """Return the matcher called block, descriptor or projection, for tracks that a given detector began."""
    if name == "block":
        return _BlockMatcher()
    return _DescriptorMatcher(detector, near_prediction={"descriptor": False, "projection": True}[name])


class _BlockMatcher:
    """Tries every whole-pixel shift of a block near the prediction, coarse to fine, by normalised correlation."""

    def follow(self, previous_image: Array, image: Array, pixels: Array, predicted: Array) -> tuple[Array, Array]:
        if not len(pixels):
            return predicted, np.zeros(0, bool)
        before, after = pyramid(previous_image, len(_REACH)), pyramid(image, len(_REACH))
        flow = predicted - pixels
        for level, reach in reversed(list(enumerate(_REACH))):
            start = np.rint(pixels / 2**level)
            centres = start + np.rint(flow / 2**level)
            scores = _correlate(_cut(before[level], start, 0), _cut(after[level], centres, reach))
            rows, columns = np.divmod(scores.argmax(1), 2 * reach + 1)
            flow = (centres - start + np.stack([columns, rows], axis=1) - reach) * 2**level
        return pixels + flow, scores.max(1) > _LEAST_CORRELATION


def _cut(image: Array, centres: Array, margin: int) -> Array:
    """Return the squares (N, S, S) that hold a block and a margin around whole pixels (N, 2)."""
    steps = np.arange(_BLOCK_PX + 2 * margin) - _BLOCK_PX // 2 - margin
    columns = np.clip(centres[:, :1] + steps, 0, image.shape[1] - 1).astype(np.intp)
    rows = np.clip(centres[:, 1:] + steps, 0, image.shape[0] - 1).astype(np.intp)
    squares = image[rows[:, :, None], columns[:, None]].astype(np.float32)
    return squares - squares.mean((1, 2), keepdims=True)


def _correlate(blocks: Array, areas: Array) -> Array:
    """Return the normalised correlation (N, shifts) of zero-mean blocks at every place in their areas, row by row."""
    count, side = areas.shape[:2]
    shifts = side - _BLOCK_PX + 1
    by_row = sliding_window_view(areas, _BLOCK_PX, axis=2).reshape(count, -1, _BLOCK_PX) @ blocks.swapaxes(1, 2)
    by_row = by_row.reshape(count, side, shifts, _BLOCK_PX)
    products = sum(by_row[:, row : row + shifts, :, row] for row in range(_BLOCK_PX))
    mean, square = (
        cv2.blur(values.reshape(-1, side), (_BLOCK_PX, _BLOCK_PX), anchor=(0, 0)).reshape(areas.shape)
        for values in (areas, areas * areas)
    )
    spread = np.maximum(square - mean * mean, 0)[:, :shifts, :shifts] * _BLOCK_PX**2
    return (products / np.sqrt((spread + 1) * ((blocks * blocks).sum((1, 2), keepdims=True) + 1))).reshape(count, -1)


class _DescriptorMatcher:
    """Matches the corner at each track with the new image's corners: all of them, or those near the prediction."""

    def __init__(self, detector: str, near_prediction: bool) -> None:
        # Shi-Tomasi's corners are found at half size, which is too coarse a grid to match on.
        self._detector = "harris" if detector == "shi_tomasi" else detector
        self._near_prediction = near_prediction
        self._describe = describe_sift if detector == "sift" else describe_orb
        self._farthest = _FARTHEST_SIFT if detector == "sift" else _FARTHEST_ORB
        self._recent: list[tuple[Array, Array, Array]] = []

    def follow(self, previous_image: Array, image: Array, pixels: Array, predicted: Array) -> tuple[Array, Array]:
        moved, found = np.array(predicted, float), np.zeros(len(pixels), bool)
        (old_corners, old_descriptors), (corners, descriptors) = self._features(previous_image), self._features(image)
        if not len(pixels) or not len(old_corners) or not len(corners):
            return moved, found
        # Corners match corners best, so a track goes along with the one nearest to it.
        own = cdist(pixels, old_corners).argmin(1)
        offsets = pixels - old_corners[own]
        tracks = np.flatnonzero(np.hypot(*offsets.T) <= _OWN_CORNER_PX)
        ratio, allowed = _RATIO, None
        if self._near_prediction and len(tracks):
            ratio, allowed = _PROJECTION_RATIO, cdist(predicted[tracks], corners) < _PROJECTION_RADIUS_PX
        ours, theirs, distances = match(old_descriptors[own[tracks]], descriptors, ratio, allowed)
        tracks, theirs = tracks[ours[distances < self._farthest]], theirs[distances < self._farthest]
        moved[tracks], found[tracks] = corners[theirs] + offsets[tracks], True
        return moved, found

    def _features(self, image: Array) -> tuple[Array, Array]:
        """Return an image's corners and descriptors. The last two images' are kept, since each is asked again."""
        known = next((entry for entry in self._recent if np.array_equal(entry[0], image)), None)
        if known is None:
            corners = find_corners(image, self._detector)[0]
            known = image.copy(), corners, self._describe(image, corners)
        self._recent = [*[entry for entry in self._recent if entry is not known][-1:], known]
        return known[1:]
