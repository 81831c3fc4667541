"""The factor between two RGB-D frames on a few thousand pixels: point-to-plane and photometric, as in Kerl's DVO.

The distance to the plane is taken along the ray and in inverse depth, where a depth camera's noise is even. The
derivatives are the keyframe's, so they are made once (inverse compositional).
"""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.reprojection import pose_jacobian

_PIXELS = 2000
#: A pixel is on a surface if its inverse depth bends by less than this share, and on an edge from this gradient.
_BEND, _LEAST_GRADIENT = 0.012, 3.0
#: Noisy normals feign this much hold on every direction, as a share of what a wall has on its own normal.
_FEIGNED_HOLD = 0.002
#: No residuals are taken to be smaller than this share of the inverse depth, and these grey levels.
_LEAST_NOISE = np.array([5e-4, 1.0])
#: As how many measurements the surfaces and the edges count beside the tracks. The edges repeat what those say.
_WORTH = np.array([6000.0, 20.0])
#: Residuals beyond this share of the inverse depth, and these grey levels, show that the frames do not match.
_WORST_NOISE = np.array([0.015, 12.0])
_FEWEST, _AMPLE = 60, 500
#: A step below this share of the distance, or these radians, ends the search.
_SETTLED, _DAMPING = 3e-4, 1.0
_BOX = np.full(3, 1 / 3, np.float32)


@dataclass(frozen=True, eq=False)
class Aligned:
    """The result of `Surface.align`."""

    camera_from_keyframe: Array
    #: (6, 6) of a twist on its right. It is singular where the scene shows nothing.
    information: Array
    #: The share of the keyframe's surfaces that is in view and agrees.
    overlap: float


@dataclass(frozen=True, eq=False)
class _Terms:
    #: 0 for the surfaces, and 1 for the edges.
    kind: int
    information: Array
    gradient: Array
    noise: float
    agreeing: float


def coarse_maps(image: Array, depth: Array, camera: Camera) -> Array:
    """Return the inverse depth, which is NaN where unknown, and the grey value (2, H, W) at a small camera's size."""
    size = camera.width, camera.height
    metres = cv2.resize(
        depth.astype(np.float32, copy=False), (2 * size[0], 2 * size[1]), interpolation=cv2.INTER_NEAREST_EXACT
    )
    metres[~((metres > 0.02) & (metres < 1e3))] = np.nan
    return np.stack([cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in (1 / metres, np.float32(image))])


class Surface:
    """A keyframe's pixels that have a depth: some all over its surfaces, and those on its edges."""

    def __init__(self, maps: Array, camera: Camera) -> None:
        """`maps` is as `coarse_maps` gives it."""
        self._camera, inverse = camera, maps[0]
        smooth = cv2.sepFilter2D(inverse, -1, _BOX, _BOX)
        known = np.abs(smooth - inverse) < _BEND * inverse
        known[:2] = known[-2:] = known[:, :2] = known[:, -2:] = False
        slopes = [
            [cv2.Sobel(each, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1))] for each in (smooth, maps[1])
        ]
        flat = known & (np.abs(cv2.Laplacian(smooth, -1, ksize=3)) < 4 * _BEND * inverse)
        edged = known & (cv2.magnitude(*slopes[1]) > _LEAST_GRADIENT)
        chosen = [np.flatnonzero(each) for each in (flat, edged)]
        chosen = [each[:: len(each) // most + 1] for each, most in zip(chosen, (_PIXELS, _PIXELS // 2), strict=True)]
        self._parts = slice(len(chosen[0])), slice(len(chosen[0]), None)
        where = np.concatenate(chosen)
        rays = camera.normalize(np.stack(np.divmod(where, camera.width)[::-1], axis=1).astype(float))
        self._points = np.vstack([homogeneous(rays).T, inverse.ravel()[where]]).astype(np.float32)
        self._greys = maps[1].ravel()[chosen[1]]
        self.inverse_depth = float(np.median(self._points[3])) if len(where) else 1.0
        gradients = np.hstack(
            [[each.ravel()[part] for each in pair] for pair, part in zip(slopes, chosen, strict=True)]
        )
        self.jacobian = self._derivatives(rays, gradients)

    def __len__(self) -> int:
        return self._points.shape[1]

    def residuals(self, maps: Array, camera_from_keyframe: Array) -> Array:
        """Return the misses (N,), as shares of the inverse depth and then in grey levels. Unseen ones are NaN."""
        moved = camera_from_keyframe[:3].astype(np.float32) @ self._points
        inverse_z, (surface, edges) = 1 / np.maximum(moved[2], 1e-3), self._parts
        spots = self._camera.pixels((moved[:2] * inverse_z).T).astype(np.float32)[None]
        misses = np.empty(len(self), np.float32)
        for image, part in zip(maps, self._parts, strict=True):
            if len(misses[part]):
                misses[part] = cv2.remap(image, spots[:, part], None, cv2.INTER_LINEAR, borderValue=np.nan)[0]
        misses[surface] = misses[surface] * moved[2, surface] / self._points[3, surface] - 1
        if (seen := ~np.isnan(greys := misses[edges])).sum() >= _FEWEST:  # any gain and offset
            (mean, spread), (our_mean, our_spread) = (
                (each.mean(), each.std()) for each in (greys[seen], self._greys[seen])
            )
            misses[edges] = (greys - mean) * ((our_spread + 1) / (spread + 1)) + (our_mean - self._greys)
        return misses

    def align(self, maps: Array, guess: Array, rounds: int) -> Aligned | None:
        """Improve a guess of `camera_from_keyframe`, in the directions that the scene shows."""
        pose, sizes = guess, np.repeat([1 / self.inverse_depth, 1.0], 3)
        for _ in range(rounds):
            misses = self.residuals(maps, pose)
            parts = [
                self._weigh(kind, misses[part], self.jacobian[:, part], sizes) for kind, part in enumerate(self._parts)
            ]
            step = np.linalg.solve(
                sum(part.information for part in parts) + _DAMPING * np.eye(6), -sum(part.gradient for part in parts)
            )
            pose = pose @ se3_exp(step * sizes)
            if np.abs(step).max() < _SETTLED:
                break
        # In the dark the edges are gone, and the surfaces still count.
        parts = [part for part, worst in zip(parts, _WORST_NOISE, strict=True) if part.noise < worst]
        if not parts or parts[0].kind:
            return None
        information = sum(part.information for part in parts) / np.outer(sizes, sizes)
        return Aligned(pose, (information + information.T) / 2, parts[0].agreeing)

    def _weigh(self, kind: int, misses: Array, jacobian: Array, sizes: Array) -> "_Terms":
        """Return the robust normal equations of the surfaces or the edges, for a twist in units of `sizes` (6,)."""
        seen = ~np.isnan(misses)
        if (count := np.count_nonzero(seen)) < _FEWEST:
            return _Terms(kind, np.zeros((6, 6)), np.zeros(6), np.inf, 0.0)
        noise = 1.5 * float(np.partition(np.abs(misses), count // 2)[count // 2]) + _LEAST_NOISE[kind]
        misses = np.where(seen, misses, 0)
        weights = seen / (1 + np.square(misses / np.float32(2 * noise)))
        weighted = jacobian * weights
        hold, pull = (weighted @ jacobian.T) * np.outer(sizes, sizes / count), (weighted @ misses) * sizes / count
        values, axes = np.linalg.eigh(hold)
        real = axes[:, values > _FEIGNED_HOLD * (values[-1] if kind else 1)]
        keep = real @ real.T * (_WORTH[kind] * min(count / _AMPLE, 1) / noise**2)
        return _Terms(kind, keep @ hold, keep @ pull, noise, np.count_nonzero(weights > 0.3) / len(misses))

    def _derivatives(self, rays: Array, gradients: Array) -> Array:
        """Return those (6, N) of `residuals` by a twist on the right of the pose, given the maps' gradients (2, N)."""
        nudge, surface = 1e-5, self._parts[0]
        lens = (self._camera.pixels(rays + nudge * np.eye(2)[:, None]) - self._camera.pixels(rays)) / nudge
        by_ray = np.einsum("rnp,pn->rn", lens, gradients)
        by_twist = pose_jacobian(self._points[[0, 1, 3]].astype(float), np.array([[1.0], [0], [1], [1]]))
        jacobian = np.einsum("trn,rn->tn", by_twist[:, :2], by_ray)
        jacobian[:, surface] = (jacobian[:, surface] - by_twist[:, 2, surface]) / self._points[3, surface]
        return jacobian.astype(np.float32)
