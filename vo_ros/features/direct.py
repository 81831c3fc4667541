"""The motion between two images from grey values alone, as in SVO and DSO.

Small patches at points of known depth are aligned coarse to fine, by inverse compositional Gauss-Newton with a robust
loss and one gain and offset for the whole image.
"""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.pyramid import pyramid
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.reprojection import pose_jacobian, project
from vo_ros.geometry.rotation import nearest_rotation

#: A patch's samples, as x and y (2, 9, 1) in the pixels of any level.
_PATTERN = np.array([[0, -2, 2, 0, 0, -1, 1, -1, 1], [0, 0, 0, -2, 2, -1, -1, 1, 1]], np.float32)[..., None]
_HALF_STEPS = np.array([[0.5, -0.5, 0, 0], [0, 0, 0.5, -0.5]], np.float32)[..., None, None]
_COARSEST_SIDE_PX = 20
#: A larger image is aligned down to half its size only, where blur and noise matter less.
_MOST_PIXELS = 100_000
_ROUNDS = 12
_SETTLED_PX = 0.08  # in the level's pixels
_FEWEST_PATCHES = 10
#: The median residual of a true alignment, as a share of the spread of the patches' grey values.
_WORST_MISFIT = 0.3


def align_direct(
    previous_image: Array, image: Array, camera: Camera, pixels: Array, inverse_depths: Array, guess: Array
) -> "Array | None":
    """Return `current_from_previous` (4, 4), starting from a guess of it, or None if the images do not agree.

    Pixels (N, 2) and their inverse depths (N,), 0 at infinity, are those of the previous image.
    """
    known = np.isfinite(inverse_depths)
    pixels, rays = pixels[known], camera.normalize(pixels[known])
    if len(pixels) < _FEWEST_PATCHES:
        return None
    points = np.vstack([rays.T, np.ones(len(rays)), inverse_depths[known]])
    slopes = pixel_jacobian(camera, points).astype(np.float32)
    levels = 1 + max(1, int(math.log2(min(image.shape) / _COARSEST_SIDE_PX)))
    before, after = pyramid(previous_image, levels), pyramid(image, levels)
    pose, misfit = np.array(guess, float), math.inf
    # The guess comes from earlier results, so its rounding errors would otherwise double with every frame.
    pose[:3, :3] = nearest_rotation(pose[:3, :3])
    for level in reversed(range(int(image.size > _MOST_PIXELS), levels)):
        patches = _Patches(before[level], pixels.T / 2**level, slopes / 2**level)
        current = after[level].astype(np.float32)
        for _ in range(_ROUNDS):
            seen, inverse_z = project(pose @ points)
            step, misfit = patches.step(current, camera.pixels(seen[:2].T).T / 2**level, inverse_z > 0)
            if step is None:
                return None
            move = np.eye(4)
            move[:3, :3], move[:3, 3] = cv2.Rodrigues(-step[3:])[0], -step[:3]
            pose = pose @ move
            if step @ patches.mean_motion @ step < _SETTLED_PX**2:
                break
    return pose if misfit < _WORST_MISFIT else None


def pixel_jacobian(camera: Camera, points: Array) -> Array:
    """Return the derivatives (6, 2, N) of the pixels of points (x/z, y/z, 1, 1/z), as (4, N), by a twist on them."""
    rays, nudge = points[:2].T, 1e-6
    lens = (camera.pixels(rays + nudge * np.eye(2)[:, None]) - camera.pixels(rays)) / nudge
    by_ray = pose_jacobian(points[[0, 1, 3]], np.array([[1.0], [0], [1], [0]]))[:, :2]
    return np.einsum("trn,rnp->tpn", by_ray, lens)


class _Patches:
    """The previous image's patches at one level, with the derivatives of their grey values."""

    def __init__(self, image: Array, centres: Array, slopes: Array) -> None:
        image, spots = image.astype(np.float32), centres.astype(np.float32)[:, None] + _PATTERN
        self._values = _sample(image, spots)
        right, left, below, above = _sample(image, spots[:, None] + _HALF_STEPS)
        #: The unknowns are a twist, and the errors of the gain and the offset.
        self._rows = np.ones((8, *self._values.shape), np.float32)
        self._rows[:6] = slopes[:, :1] * (right - left) + slopes[:, 1:] * (below - above)
        self._rows[6] = self._values - self._values.mean()
        self._weights = np.ones_like(self._values)
        #: Gives a twist's mean squared motion in pixels.
        self.mean_motion = slopes.reshape(6, -1) @ slopes.reshape(6, -1).T / slopes.shape[2]

    def step(self, image: Array, centres: Array, ahead: Array) -> tuple["Array | None", float]:
        """Return the twist that makes the patches look like an image at centres (2, N), and how unlike they are."""
        height, width = image.shape
        visible = ahead & (centres.min(0) >= 1) & (centres[0] <= width - 2) & (centres[1] <= height - 2)
        if np.count_nonzero(visible) < _FEWEST_PATCHES:
            return None, math.inf
        values = _sample(image, np.where(visible, centres, 0).astype(np.float32)[:, None] + _PATTERN)
        # Matching spreads, since a regression between images that are not yet aligned would flatten the gain.
        shares = (self._weights * visible).ravel()
        shares /= shares.sum()
        pair = np.stack([values.ravel(), self._values.ravel()])
        pair -= (pair @ shares)[:, None]
        ours, theirs = np.sqrt((pair * pair) @ shares + 1e-2)
        residuals = (pair[0] * (theirs / ours) - pair[1]).reshape(values.shape)
        squared = (residuals * residuals).mean(0)
        typical = _median(squared[visible]) + 0.25
        self._weights = np.broadcast_to(visible / (1 + squared / typical), values.shape).astype(np.float32) + 1e-6
        rows = self._rows.reshape(8, -1)
        weighted = rows * self._weights.ravel()
        hessian = (weighted @ rows.T).astype(float)
        step = np.linalg.solve(hessian + 1e-3 * np.eye(8), weighted @ residuals.ravel())
        return step[:6], math.sqrt(typical) / theirs


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _sample(image: Array, spots: Array) -> Array:
    """Return the bilinear values (..., N) at x and y (2, ..., N)."""
    columns, rows = spots.reshape(2, -1, spots.shape[-1])
    return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).reshape(spots.shape[1:])
