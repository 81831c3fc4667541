"""Find the ground between two images of known motion, from grey values alone, since a road has few corners.

Small patches of the newer image, warped as the ground would warp them, slide along their epipolar lines in the older
one. Each gives a depth, and a robust plane through those depths leaves out cars and kerbs.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.view import sample
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import homogeneous, unit

#: A patch's width and height, in the pixels of `View.half`, as are all pixels here.
_PATCH_PX = (12, 8)
_OFFSETS = np.stack([axis.ravel() for axis in np.meshgrid(*(np.arange(side) - side // 2 for side in _PATCH_PX))])
_GRID = np.vstack([np.ones(_OFFSETS.shape[1]), _OFFSETS]).astype(np.float32)
_MOST_CELLS, _PATCHES, _FEWEST_PATCHES = 1200, 64, 10
#: Patches are taken about this many camera heights away, and this many times rather along the path than beside it.
_BEST_RANGE, _CORRIDOR = 3.5, 3.0
_WIDEST_STRIDE = 4
#: The least sine of the angle at which a ray may meet the ground.
_GRAZING = 0.08
_SHIFTS_PX = np.arange(-3, 4, dtype=np.float32)
_LEAST_SCORE, _LEAST_FLOW_PX = 0.6, 1.5
_NOISE_PX, _FLOOR_PX = 0.5, 0.1
#: Steps to try when nothing is known, in camera heights.
_STEPS = np.geomspace(0.03, 2.5, 64)
#: How far the ground ahead may slope against the direction of travel.
_SLOPE_RAD = 0.01


@dataclass(frozen=True, eq=False)
class GroundFit:
    """The ground, as the newer camera sees it."""

    #: The distance travelled over the camera's height, and the variance of its logarithm.
    step: float
    variance: float
    #: (3,), pointing down.
    normal: Array


class GroundFitter:
    """Holds the places in the image from which patches may be taken."""

    def __init__(self, camera: Camera, mask: "Array | None") -> None:
        size = np.array([camera.width, camera.height]) // 2
        stride = np.ceil(np.multiply(_PATCH_PX, max(1.0, np.sqrt(size.prod() / _GRID.shape[1] / _MOST_CELLS))))
        sides = (np.arange(size[k] - _PATCH_PX[k] // 2 - 1, _PATCH_PX[k] // 2, -int(stride[k])) for k in (0, 1))
        centres = np.stack([axis.ravel() for axis in np.meshgrid(*sides)], axis=1)
        if mask is not None:
            free = cv2.erode(mask, np.ones((2 * _PATCH_PX[1] + 1, 2 * _PATCH_PX[0] + 1), np.uint8))
            centres = centres[sample(free, 2.0 * centres) > 0]
        self._camera, self._centres = camera, centres
        #: (3, N, 3) the rays through each centre, and through the pixels to its right and below it.
        self._rays = np.stack([homogeneous(camera.normalize(2.0 * (centres + nudge))) for nudge in np.eye(3)[:, 1:]])

    def search(self, before: Array, image: Array, before_from_camera: Array, normal: Array) -> float | None:
        """Return the step, as in `GroundFit`, at which most patches look like ground with a given normal (3,)."""
        chosen = self._choose(before_from_camera, normal)
        if len(chosen) < _FEWEST_PATCHES:
            return None
        warps = self._warps(chosen, before_from_camera, normal, _STEPS)
        support = (np.maximum(self._scores(before, image, chosen, warps), 0) ** 2).sum(1)
        # What keeps pace with the camera fits best at no step at all, so only a peak counts.
        peaks = 1 + np.flatnonzero((support[1:-1] > support[:-2]) & (support[1:-1] >= support[2:]))
        return float(_STEPS[peaks[support[peaks].argmax()]]) if len(peaks) else None

    def fit(
        self, before: Array, image: Array, before_from_camera: Array, normal: Array, step: float, bank_rad: float
    ) -> GroundFit | None:
        """Refine a step and a normal, which may be off by about `bank_rad` around the direction of travel."""
        chosen = self._choose(before_from_camera, normal)
        if len(chosen) < _FEWEST_PATCHES:
            return None
        warps, further = self._warps(chosen, before_from_camera, normal, step * np.array([1, 1.01]))
        flows = 100 * (further[:, :, 0] - warps[:, :, 0])
        lengths = np.hypot(*flows) + 1e-6
        shifted = np.repeat(warps[None], len(_SHIFTS_PX), axis=0)
        shifted[..., 0] += _SHIFTS_PX[:, None, None] * flows / lengths
        shifts, variances = _peaks(self._scores(before, image, chosen, shifted))
        good = np.isfinite(variances) & (lengths > _LEAST_FLOW_PX)
        if good.sum() < _FEWEST_PATCHES:
            return None
        ahead = unit(before_from_camera[:3, 3] @ before_from_camera[:3, :3])
        axes = np.stack([normal, unit(np.cross(normal, ahead)), unit(ahead - normal * (normal @ ahead))], axis=1)
        along = self._rays[0, chosen[good]] @ axes
        sigmas = np.sqrt(variances[good]) / lengths[good]
        found = _fit_plane(along / along[:, :1], 1 + shifts[good] / lengths[good], sigmas, bank_rad)
        if found is None:
            return None
        return GroundFit(step * float(np.linalg.norm(found[0])), found[1], unit(axes @ found[0]))

    def _choose(self, before_from_camera: Array, normal: Array) -> Array:
        """Return the patches most likely to be ground: those on the camera's own path."""
        rays = self._rays[0]
        below = np.flatnonzero(unit(rays) @ normal > _GRAZING)
        spots = rays[below] / (rays[below] @ normal)[:, None] - normal
        beside = spots @ unit(np.cross(normal, before_from_camera[:3, 3] @ before_from_camera[:3, :3]))
        costs = (_CORRIDOR * beside) ** 2 + (np.linalg.norm(spots, axis=1) - _BEST_RANGE) ** 2
        # A camera that looks aside has no path to keep to, and only a deep field tells its tilt from its height.
        stride = 1 if (np.abs(beside) < 1).any() else int(np.clip(len(below) // _PATCHES, 1, _WIDEST_STRIDE))
        return below[np.argsort(costs, kind="stable")[::stride][:_PATCHES]]

    def _warps(self, chosen: Array, before_from_camera: Array, normal: Array, steps: Array) -> Array:
        """Return the x and y (K, 2, N, 3) in the older image of patches' centres, and of one pixel right and down."""
        rays, moves = self._rays[:, chosen], steps[:, None] * unit(before_from_camera[:3, 3])
        points = rays @ before_from_camera[:3, :3].T + (rays @ normal)[..., None] * moves[:, None, None]
        pixels = self._camera.pixels(points[..., :2] / np.maximum(points[..., 2:], 1e-3)) / 2
        pixels[:, 1:] -= pixels[:, :1]
        return np.clip(pixels, -1e4, 1e4).transpose(0, 3, 2, 1).astype(np.float32)

    def _scores(self, before: Array, image: Array, chosen: Array, warps: Array) -> Array:
        """Return the correlations (K, N) of patches under warps, and 0 for those that leave the older image."""
        columns, rows = self._centres[chosen].T[:, :, None] + _OFFSETS[:, None]
        patches = image[rows, columns].astype(np.float32)
        patches = unit(patches - patches.mean(1, keepdims=True) + np.float32(1e-6))  # never all zero
        columns, rows = (warps[:, axis].reshape(-1, 3) @ _GRID for axis in (0, 1))
        seen = cv2.remap(before.astype(np.float32), columns, rows, cv2.INTER_LINEAR, borderValue=np.nan)
        seen = (seen - (seen @ (_GRID[0] / _GRID.shape[1]))[:, None]).reshape(len(warps), *patches.shape)
        scores = np.einsum("kns,ns->kn", seen, patches) / np.sqrt(np.einsum("kns,kns->kn", seen, seen) + 1e-3)
        return np.nan_to_num(scores)


def _peaks(scores: Array) -> tuple[Array, Array]:
    """Return the best shifts (N,) of scores (K, N), and their variances, which are infinite without a clear peak."""
    best = scores.argmax(0)
    inner = np.clip(best, 1, len(scores) - 2)
    left, top, right = scores[inner + np.array([[-1], [0], [1]]), np.arange(len(best))].astype(float)
    sharpness = np.maximum(2 * top - left - right, 1e-9)
    variances = _NOISE_PX**2 * (1 - top) / sharpness + _FLOOR_PX**2
    clear = (best == inner) & (top > _LEAST_SCORE) & (left != 0) & (right != 0) & (variances < 1)
    return _SHIFTS_PX[inner] + (right - left) / (2 * sharpness), np.where(clear, variances, np.inf)


def _fit_plane(rows: Array, ratios: Array, sigmas: Array, bank_rad: float) -> tuple[Array, float] | None:
    """Solve `rows @ plane = ratios` robustly for a plane (3,) near (x, 0, 0). Returns it and the variance of x."""
    order = np.argsort(ratios)
    shares = np.cumsum(1 / sigmas[order])
    plane = np.array([ratios[order[np.searchsorted(shares, shares[-1] / 2)]], 0, 0])
    rows, ratios, stiffness = rows / sigmas[:, None], ratios / sigmas, np.diag([0, bank_rad**-2, _SLOPE_RAD**-2])
    for _ in range(4):
        weighted = rows.T / (1 + (rows @ plane - ratios) ** 2 / 4) ** 2
        covariance = np.linalg.inv(weighted @ rows + stiffness)
        plane = covariance @ (weighted @ ratios)
    if (np.abs(rows @ plane - ratios) < 2).sum() < _FEWEST_PATCHES or plane[0] < 0.5:
        return None
    return plane, float(covariance[0, 0])
