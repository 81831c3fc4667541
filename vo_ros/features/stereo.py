"""Inverse depths from a second camera, rectified or not."""

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vo_ros.arrays import Array
from vo_ros.features.patches import Patches, appearance
from vo_ros.features.tracker import lucas_kanade
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import homogeneous, unit
from vo_ros.geometry.rotation import hat

_WINDOW = 7
_WIDEST_DISPARITY = 1 / 6  # of the image's width
_LEAST_SCORE = 0.8
_OFF_LINE_PX = 1.5
_ALIKE = 0.8
_DISPARITY_FLOOR_PX = 0.1
_DISPARITY_GAIN = 1.0


class StereoMatcher:
    """Searches along epipolar lines at half size, then aligns each track's patch in the raw right image."""

    def __init__(self, left: Camera, right: Camera, right_from_left: Array) -> None:
        self._left, self._right = left, right
        self._rotation, self._translation = right_from_left[:3, :3], right_from_left[:3, 3]
        self._baseline = float(np.linalg.norm(self._translation))
        along = unit(-self._translation @ self._rotation)
        down = unit(hat(np.eye(3)[2] + self._rotation[2]) @ along)
        self._rectified_from_left = np.stack([along, down, hat(along) @ down])
        self._disparities = round(max(left.width, left.height) / 2 * _WIDEST_DISPARITY)
        self._focal, self._corner = left.fx / 2, -left.matrix[:2, 2] / 2
        self._maps: list[tuple[Array, Array]] | None = None
        parallel = np.allclose([self._rotation, self._rectified_from_left], np.eye(3), atol=1e-5)
        if left != right or left.distorted or left.fx != left.fy or not parallel:
            self._plan_rectification()

    def measure(self, patches: Patches, left: View, right: View, tracks: Tracks, rays: Array, expected: Array) -> Array:
        """Return (3, N) for tracks along rays (N, 2): inverse depths, 1 / sigma or 0 if unmatched, and pixels off line.

        Where `expected` (N,) holds an inverse depth, it saves the search. Elsewhere it is NaN. A point on an edge
        cannot show that it is off its line, and has NaN for that.
        """
        expected, unknown = expected.copy(), np.isnan(expected)
        if unknown.any():
            expected[unknown] = self._search(left, right, rays[unknown])
        chosen = np.flatnonzero(~np.isnan(expected))
        pixels = self.expect(rays[chosen], expected[chosen])
        found = patches.align(right, tracks.slots[chosen], pixels, tracks.warps[chosen])
        if patches.has_edges:
            found = patches.onto_lines(found, pixels, unit(self.triangulate(rays[chosen], pixels)[2]))
        depths, misses, slopes = self.triangulate(rays[chosen], found.pixels)
        direction = unit(slopes)
        variance = np.einsum("ni,nij,nj->n", direction, found.covariances, direction)
        weights = np.hypot(*slopes.T) / np.sqrt(_DISPARITY_GAIN * variance + _DISPARITY_FLOOR_PX**2)
        good = (found.scores > _LEAST_SCORE) & (np.abs(misses) < _OFF_LINE_PX) & (depths * weights > -3)
        measured = np.zeros((3, len(tracks)))
        measured[:, chosen[good]] = depths[good], weights[good], misses[good]
        measured[2, patches.on_edge[tracks.slots]] = np.nan
        return measured

    def match_anywhere(
        self, left: View, right: View, pixels: Array, rays: Array, inverse_depths: Array
    ) -> tuple[Array, Array]:
        """Return where pixels (N, 2) lie in the right image, however far off their lines, and which (N,) were found."""
        if left.half.shape != right.half.shape:
            return pixels, np.zeros(len(pixels), bool)
        there, found = lucas_kanade(left, right, pixels, self.expect(rays, inverse_depths), True)
        # Noise is found often enough, but does not look alike.
        return there, found & (
            np.einsum("ij,ij->i", appearance(left.fine, pixels), appearance(right.fine, there)) > _ALIKE
        )

    def expect(self, rays: Array, inverse_depths: Array) -> Array:
        """Return the right image's pixels (N, 2) of points along rays (N, 2)."""
        turned = homogeneous(rays) @ self._rotation.T
        return self._right.project(turned + np.maximum(inverse_depths[:, None], 0) * self._translation)

    def turn_slopes(self, rays: Array, inverse_depths: Array) -> Array:
        """Return by how much (2, N, 3) the inverse depths and misses of `triangulate` change as the rig is turned.

        The turn is a small rotation vector, on the left of `right_from_left`.
        """
        points = homogeneous(rays) @ self._rotation.T + inverse_depths[:, None] * self._translation
        seen, turns = points[:, :2] / points[:, 2:], hat(points)
        offsets = (turns[:, :2] - seen[:, :, None] * turns[:, 2:]) * self._right.fx
        slopes = (self._translation[:2] - seen * self._translation[2]) * self._right.fx
        lengths = np.hypot(*slopes.T)[:, None]
        across = offsets[:, 0] * slopes[:, 1:] - offsets[:, 1] * slopes[:, :1]
        return np.stack([np.einsum("nij,ni->nj", offsets, slopes) / lengths**2, across / lengths])

    def triangulate(self, rays: Array, right_pixels: Array) -> tuple[Array, Array, Array]:
        """Return inverse depths (N,), pixels off the epipolar line (N,), and pixels per inverse depth (N, 2)."""
        turned, seen = homogeneous(rays) @ self._rotation.T, self._right.normalize(right_pixels)
        offsets = (seen * turned[:, 2:] - turned[:, :2]) * self._right.fx
        slopes = (self._translation[:2] - seen * self._translation[2]) * self._right.fx
        squared = np.maximum((slopes * slopes).sum(1), 1e-12)
        misses = (offsets[:, 0] * slopes[:, 1] - offsets[:, 1] * slopes[:, 0]) / np.sqrt(squared)
        return (offsets * slopes).sum(1) / squared, misses, slopes

    def _search(self, left: View, right: View, rays: Array) -> Array:
        """Return the inverse depths (N,) of the best correlation along each line, or NaN where it is in doubt."""
        halves = [left.half, right.half]
        if self._maps is not None:
            halves = [cv2.remap(half, *maps, cv2.INTER_LINEAR) for half, maps in zip(halves, self._maps, strict=True)]
        turned = homogeneous(rays) @ self._rectified_from_left.T
        spots = turned[:, :2] / turned[:, 2:] * self._focal - self._corner
        x, y = np.clip(np.rint(spots), 0, np.array(halves[0].shape[::-1]) - 1).astype(np.intp).T
        pad, reach = _WINDOW // 2, self._disparities
        cuts = []
        for half, before, after in zip(halves, (0, reach), (0, 1), strict=True):
            padded = cv2.copyMakeBorder(half, pad, pad, pad + before, pad + after, cv2.BORDER_REPLICATE)
            cuts.append(sliding_window_view(padded, (_WINDOW, _WINDOW + before + after))[y, x].astype(np.float32))
        scores = _correlate(*cuts)[:, ::-1]  # column k is a disparity of k - 1
        rows, best = np.arange(len(rays)), scores[:, 1:-1].argmax(1) + 1
        low, peak, high = (scores[rows, best + step] for step in (-1, 0, 1))
        shift = np.clip(0.5 * (high - low) / np.maximum(2 * peak - low - high, 1e-6), -1, 1)
        rival = np.where(np.abs(np.arange(reach + 2) - best[:, None]) > 2, scores, -1).max(1)
        depths = (best - 1 + shift) * turned[:, 2] / (self._focal * self._baseline)
        return np.where((peak > 0.6) & (1 - peak < 0.7 * (1 - rival)), depths, np.nan)

    def _plan_rectification(self) -> None:
        """Lay out a half-size pinhole view along the baseline, and the maps that fill it from each camera."""
        camera = self._left
        edge = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]) * (camera.width, camera.height)
        turned = homogeneous(np.nan_to_num(camera.normalize(edge))) @ self._rectified_from_left.T
        limit = 0.7 * math.hypot(camera.width, camera.height) / 2  # a fisheye's rim would fill a pinhole view
        spots = np.clip(turned[:, :2] / np.maximum(turned[:, 2:], 1e-3) * self._focal, -limit, limit)
        self._corner = spots.min(0)
        columns, rows = (np.arange(math.ceil(size) + 1) for size in spots.max(0) - self._corner)
        grid = (np.stack(np.meshgrid(columns, rows), axis=-1) + self._corner) / self._focal
        rays = homogeneous(grid) @ self._rectified_from_left
        maps = (camera.project(rays) / 2, self._right.project(rays @ self._rotation.T) / 2)
        self._maps = [(m[..., 0].astype(np.float32), m[..., 1].astype(np.float32)) for m in maps]


def _correlate(windows: Array, strips: Array) -> Array:
    """Return the normalised correlation (N, D) of square windows (N, W, W) slid along strips (N, W, W + D - 1)."""
    count = strips.shape[2] - _WINDOW + 1
    level = windows.mean((1, 2), keepdims=True)
    windows, strips = windows - level, strips - level
    products = np.ascontiguousarray(windows.swapaxes(1, 2)) @ strips
    dot = sum(products[:, column, column : column + count] for column in range(_WINDOW))
    total, squares = (
        cv2.boxFilter(sums, -1, (_WINDOW, 1), anchor=(0, 0), normalize=False)[:, :count]
        for sums in (np.einsum("nij->nj", strips), np.einsum("nij,nij->nj", strips, strips))
    )
    energy = np.einsum("nij,nij->n", windows, windows)[:, None]
    return dot / np.sqrt((np.maximum(squares - total * total / _WINDOW**2, 0) + 1) * (energy + 1))
