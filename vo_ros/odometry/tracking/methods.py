"""The classic ways to a frame's pose from its tracks, which `motion` chooses among. Each returns None if it fails."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.alignment import estimate_alignment
from vo_ros.geometry.epipolar import decompose_essential, estimate_essential
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.triangulation import ray_depths

_FEWEST_POINTS = 8


def motion_2d2d(
    before: Array, after: Array, inverse_depths: Array, pixel: float, rng: np.random.Generator, solver: str
) -> "Array | None":
    """Return `current_from_last` from the essential matrix of rays (N, 2). `pixel` is one pixel in their units.

    Its length makes the distances between points match those triangulated earlier, whose inverse depths (N,) in the
    last camera are given, and are 0 where unknown.
    """
    found = estimate_essential(before, after, pixel, rng, solver)
    if found is None:
        return None
    before, after, inverse_depths = before[found[1]], after[found[1]], inverse_depths[found[1]]
    motion, in_front = decompose_essential(found[0], before, after)
    known = np.flatnonzero(in_front & (inverse_depths > 0))
    if len(known) < _FEWEST_POINTS:
        return None
    # The nearer half is triangulated best.
    known = known[np.argsort(-inverse_depths[known], kind="stable")[: max(len(known) // 2, _FEWEST_POINTS)]]
    rays = homogeneous(before[known])
    old, new = rays / inverse_depths[known, None], rays * ray_depths(motion, before[known], after[known])[0][:, None]
    first, second = np.triu_indices(len(known), 1)
    old_distances, new_distances = (np.linalg.norm(points[first] - points[second], axis=1) for points in (old, new))
    motion[:3, 3] *= np.median(old_distances / np.maximum(new_distances, 1e-12))
    return motion if np.isfinite(motion).all() else None


def pose_3d3d(points: Array, observed: Array, depth_weights: Array, rng: np.random.Generator) -> "Array | None":
    """Return `camera_from_world` by Arun's alignment of world points (N, 4) with observations (3, N) that have depth.

    `depth_weights` (N,) is 1 / sigma of the inverse depths, and 0 where there is none.
    """
    known = (observed[2] * depth_weights > 5) & (points[:, 3] > 0)
    if known.sum() < _FEWEST_POINTS:
        return None
    depths = 1 / observed[2, known]
    measured = homogeneous(observed[:2, known].T) * depths[:, None]
    doubt = np.linalg.norm(measured, axis=1) * depths / depth_weights[known]
    found = estimate_alignment(points[known, :3] / points[known, 3:], measured, 3 * doubt, rng)
    return None if found is None or found[2].sum() < _FEWEST_POINTS else found[0]
