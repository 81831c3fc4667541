"""A camera's pose from world points (N, 3) and their normalised images (N, 2), among which some are mismatched."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import finite, fit_projection, homogeneous, solve_each, squared_projection_errors
from vo_ros.geometry.p3p import p3p
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.ransac import ransac
from vo_ros.geometry.refine import refine_pose
from vo_ros.geometry.rotation import nearest_rotation, so3_exp

_MAX_DRAWS = 600  # enough for samples of three among 80% outliers, and of six among 55%
_SIGMAS_PER_THRESHOLD = 2.0


def estimate_pnp(
    points: Array, normalized: Array, threshold: float, rng: np.random.Generator, method: str = "p3p"
) -> tuple[Array, Array] | None:
    """Return the refined `camera_from_world` and the inliers (N,), which reproject within the normalised threshold.

    The methods are p3p, epnp (OpenCV's) and dlt, which needs points that are not all on one plane.
    """
    lifted = homogeneous(points)

    def squared_errors(poses: Array) -> Array:
        return squared_projection_errors(poses[:, :3], lifted, normalized) / threshold**2

    def polish(pose: Array, inliers: Array) -> Array:
        sigma = threshold / _SIGMAS_PER_THRESHOLD
        return refine_pose(pose, points[inliers], normalized[inliers], sigma).camera_from_world

    if method == "epnp":
        found = _opencv_epnp(points, normalized, threshold, rng)
    else:
        size, solver = {"p3p": (3, p3p), "dlt": (6, dlt)}[method]
        found = ransac(
            len(points), size, lambda s: solver(points[s], normalized[s]), squared_errors, polish, rng, _MAX_DRAWS
        )
    if found is None:
        return None
    camera_from_world = polish(*found)
    inliers = squared_errors(camera_from_world[None])[0] < 1
    return (camera_from_world, inliers) if inliers.sum() > 3 else None


def dlt(points: Array, normalized: Array) -> Array:
    """Return `camera_from_world` (M, 4, 4) for each usable sample of six or more points (B, N, 3) seen at (B, N, 2)."""
    rotation = nearest_rotation(np.nan_to_num(fit_projection(points, normalized)[..., :3]))
    # The projection's last column went with a matrix that was no rotation, so the translation is fitted again.
    rows = np.eye(3)[:2] - normalized[..., None] * np.eye(3)[2]
    misses = (rows @ (points @ rotation.swapaxes(1, 2))[..., None]).reshape(len(points), -1, 1)
    rows = rows.reshape(len(points), -1, 3)
    translation = -solve_each(rows.swapaxes(1, 2) @ rows, rows.swapaxes(1, 2) @ misses)
    return finite(make_pose(rotation, translation[..., 0]))


def _opencv_epnp(
    points: Array, normalized: Array, threshold: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    # OpenCV seeds its sampler with a constant, so the order of the points is what the generator can vary.
    order = rng.permutation(np.flatnonzero(np.isfinite(points).all(1) & np.isfinite(normalized).all(1)))
    if len(order) <= 5:
        return None
    centre = np.median(points[order], axis=0)  # it also rounds to float32, which is coarse far from the origin
    solved, rotation_vector, translation, chosen = cv2.solvePnPRansac(
        points[order] - centre,
        normalized[order],
        np.eye(3),
        None,
        iterationsCount=_MAX_DRAWS,
        reprojectionError=threshold,
        flags=cv2.SOLVEPNP_EPNP,
    )
    if not solved or not np.isfinite([rotation_vector, translation]).all():
        return None
    rotation, inliers = so3_exp(rotation_vector.ravel()), np.zeros(len(points), bool)
    inliers[order[chosen.ravel()]] = True
    return make_pose(rotation, translation.ravel() - rotation @ centre), inliers
