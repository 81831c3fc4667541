"""The homography `H = R + t n' / d` of a plane `n . x = d` in the first view. Points (N, 2) are normalised."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import finite, fit_projection, homogeneous, squared_projection_errors, unit
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.ransac import ransac
from vo_ros.geometry.rotation import hat, nearest_rotation

#: Translation over distance up to which noise can decide the normal.
_FAINT_PARALLAX = 0.02
#: Not all, since noise can push points near the plane's horizon across it.
_IN_FRONT_SHARE = 0.98


def estimate_homography(
    first: Array, second: Array, threshold: float, rng: np.random.Generator, max_draws: int = 600
) -> tuple[Array, Array] | None:
    """Return H (3, 3), which takes first to second and is scaled as `R + t n' / d`, and the inliers (N,).

    The threshold is a normalised distance in the second image.
    """
    rays = homogeneous(first)

    def solve(samples: Array) -> Array:
        homographies = finite(fit_projection(first[samples], second[samples]))
        # A mirrored or collapsed image is no view of the same side of a plane.
        return homographies[np.linalg.det(homographies) > 1e-9 * np.linalg.norm(homographies, axis=(1, 2)) ** 3]

    def squared_errors(homographies: Array) -> Array:
        return squared_projection_errors(homographies, rays, second) / threshold**2

    def polish(_: Array, inliers: Array) -> Array:
        return fit_projection(first[inliers], second[inliers])

    found = ransac(len(first), 4, solve, squared_errors, polish, rng, max_draws)
    return None if found is None else (found[0] / np.linalg.svd(found[0], compute_uv=False)[1], found[1])


def decompose_homography(homography: Array, first: Array) -> list[tuple[Array, Array]]:
    """Return the motions that keep the plane's points `first` in front of both cameras: two at most.

    Each is `second_from_first`, with its translation over the plane's distance, and the unit normal (3,) in the first
    view, pointing away from the camera. Where the camera only turned, the normal means nothing, but there is a motion.
    """
    rays = homogeneous(first)
    _, spread, (widest, kept, narrowest) = np.linalg.svd(homography)
    if not len(first) or not spread[1] > 0:
        return []
    homography = homography * np.copysign(1 / spread[1], np.median(rays @ homography[2]))
    most, least = spread[0] / spread[1], spread[2] / spread[1]
    ahead = rays @ homography[2] > 0
    solutions = []
    if most - least > 1e-7:
        # H keeps the length of every vector in the plane. Only two planes through `kept` have that property.
        along, across = np.sqrt(1 - least**2) * widest, np.sqrt(most**2 - 1) * narrowest
        distinct = min(1 - least, most - 1) > 1e-12
        for other in [unit(along + across), unit(along - across)][: 1 + int(distinct)]:
            normal = hat(kept) @ other
            rotation = nearest_rotation(homography @ (np.eye(3) - np.outer(normal, normal)))
            normal = normal * np.copysign(1, np.median(rays @ normal))
            if (ahead & (rays @ normal > 0)).mean() >= _IN_FRONT_SHARE:
                solutions.append((make_pose(rotation, (homography - rotation) @ normal), normal))
    if not solutions and most - least < _FAINT_PARALLAX:
        rotation, normal = nearest_rotation(homography), np.array([0.0, 0, 1])
        solutions.append((make_pose(rotation, (homography - rotation) @ normal), normal))
    return solutions
