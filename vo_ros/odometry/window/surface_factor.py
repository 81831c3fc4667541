"""The factor between two RGB-D frames on a few thousand pixels: point-to-plane and photometric, as in DVO (Kerl et al.).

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
#: A pixel is on a surface if its inverse depth bends by less than this share, and on an edge from this many grey levels.
_BEND, _LEAST_GRADIENT = 0.012, 3.0
#: Noisy normals feign this much hold on every direction, as a share of what a wall has on its own normal.
_FEIGNED_HOLD = 0.002
#: No residuals are taken to be smaller than this share of the inverse depth, and these grey levels.
_LEAST_NOISE = np.array([5e-4, 1.0])
#: Neighbouring pixels err alike, so that they count as so many: those of the surface, and those of the edges.
_WORTH = np.array([60.0, 20.0])
#: Residuals beyond this share of the inverse depth, and these grey levels, show that the frames do not match.
_WORST_NOISE = np.array([0.015, 12.0])
_FEWEST, _SETTLED, _DAMPING = 60, 0.3, 1.0
_BOX = np.full(3, 1 / 3, np.float32)


@dataclass(frozen=True, eq=False)
class Aligned:
    """The result of `Surface.align`."""

    camera_from_keyframe: Array
    #: (6, 6) of a twist on its right. It is singular where the scene shows nothing.
    information: Array
    #: The share of the keyframe's pixels that are in view and agree.
    overlap: float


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

    def __init__(self, maps: Array, camera: Camera, free: "Array | None") -> None:
        """`maps` is as `coarse_maps` gives it, and `free` a mask of that size that is 0 where no pixel may be used."""
        self._camera, inverse = camera, maps[0]
        smooth = cv2.sepFilter2D(inverse, -1, _BOX, _BOX)
        known = np.abs(smooth - inverse) < _BEND * inverse
        known[:2] = known[-2:] = known[:, :2] = known[:, -2:] = False
        known &= True if free is None else free > 0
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
            misses, information, gradient, noises, agreeing = (
                self.residuals(maps, pose),
                np.zeros((6, 6)),
                np.zeros(6),
                np.zeros(2),
                0,
            )
            for kind, part in enumerate(self._parts):
                seen = np.flatnonzero(~np.isnan(misses[part])) + (part.start or 0)
                if len(seen) < _FEWEST:
                    continue
                errors, rows = misses[seen], self.jacobian.take(seen, 1)
                noises[kind] = noise = (
                    1.5 * np.partition(np.abs(errors), len(seen) // 2)[len(seen) // 2] + _LEAST_NOISE[kind]
                )
                weights = 1 / (1 + np.square(errors / np.float32(2 * noise)))
                weighted = rows * (weights / np.float32(len(seen)))
                hold, pull = (weighted @ rows.T) * np.outer(sizes, sizes), (weighted @ errors) * sizes
                values, axes = np.linalg.eigh(hold)
                real = axes[:, values > _FEIGNED_HOLD * (values[-1] if kind else 1)]
                worth, keep = _WORTH[kind] * min(len(seen) / 500, 1) / noise**2, real @ real.T
                information, gradient = information + worth * keep @ hold, gradient + worth * keep @ pull
                agreeing += int((weights > 0.3).sum())
            step = np.linalg.solve(information + _DAMPING * np.eye(6), -gradient)
            pose = pose @ se3_exp(step * sizes)
            if -step @ gradient < _SETTLED:
                break
        if not agreeing or (noises > _WORST_NOISE).any():
            return None
        return Aligned(pose, (information + information.T) / 2 / np.outer(sizes, sizes), agreeing / len(self))

    def _derivatives(self, rays: Array, gradients: Array) -> Array:
        """Return those (6, N) of `residuals` by a twist on the right of the pose, given the maps' gradients (2, N)."""
        nudge, surface = 1e-5, self._parts[0]
        lens = (self._camera.pixels(rays + nudge * np.eye(2)[:, None]) - self._camera.pixels(rays)) / nudge
        by_ray = np.einsum("rnp,pn->rn", lens, gradients)
        by_twist = pose_jacobian(self._points[[0, 1, 3]].astype(float), np.array([[1.0], [0], [1], [1]]))
        jacobian = np.einsum("trn,rn->tn", by_twist[:, :2], by_ray)
        jacobian[:, surface] = (jacobian[:, surface] - by_twist[:, 2, surface]) / self._points[3, surface]
        return jacobian.astype(np.float32)
