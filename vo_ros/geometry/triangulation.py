"""Points from their normalised images in several views. Each point may have its own poses."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.linear import homogeneous, solve_each
from vo_ros.geometry.pose import invert


def ray_depths(second_from_first: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the depths (..., N) in each camera at which two rays (N, 2) pass closest, or NaN for parallel rays.

    The pose is (4, 4), one per point (N, 4, 4), or a stack (M, 1, 4, 4).
    """
    a, b = (second_from_first[..., :3, :3] @ homogeneous(first)[..., None])[..., 0], homogeneous(second)
    t = second_from_first[..., :3, 3]
    aa, ab, bb, at, bt = (np.einsum("...i,...i", u, v) for u, v in ((a, a), (a, b), (b, b), (a, t), (b, t)))
    determinant = aa * bb - ab * ab
    determinant = np.where(determinant > 1e-14 * aa * bb, determinant, np.nan)
    return (ab * bt - bb * at) / determinant, (aa * bt - ab * at) / determinant


def triangulate_linear(camera_from_world: Array, normalized: Array) -> Array:
    """Return the world points (N, 3) with the least algebraic error, or NaN where the rays are parallel.

    `normalized` is (N, V, 2) for V views, and the poses are (V, 4, 4) or (N, V, 4, 4). Depths may come out negative.
    """
    rows = normalized[..., None] * camera_from_world[..., 2:3, :] - camera_from_world[..., :2, :]
    rows = rows.reshape(len(normalized), 2 * normalized.shape[1], 4)
    normal = rows[..., :3].swapaxes(1, 2) @ rows
    points = -solve_each(normal[..., :3], normal[..., 3:])[..., 0]
    with np.errstate(invalid="ignore"):
        points[np.linalg.det(normal[..., :3]) < 1e-13] = np.nan
    return points


def triangulate_nonlinear(camera_from_world: Array, normalized: Array, rounds: int = 3) -> Array:
    """Like `triangulate_linear`, followed by Gauss-Newton on the reprojection error."""
    world_from_first = invert(camera_from_world[..., :1, :, :])
    camera_from_first = camera_from_world @ world_from_first
    points = triangulate_linear(camera_from_first, normalized)
    # As x/z, y/z and 1/z in the first view, the error stays nearly linear however far the point is.
    basis, offset = camera_from_first[..., :3, [0, 1, 3]], camera_from_first[..., :3, 2]
    with np.errstate(all="ignore"):
        state = homogeneous(points[:, :2]) / points[:, 2:]
        for _ in range(rounds):
            seen = (basis @ state[:, None, :, None])[..., 0] + offset
            projected = seen[..., :2] / seen[..., 2:]
            jacobian = (basis[..., :2, :] - projected[..., None] * basis[..., 2:, :]) / seen[..., 2:, None]
            rows = np.concatenate([jacobian, (normalized - projected)[..., None]], axis=-1)
            rows = rows.reshape(len(state), 2 * normalized.shape[1], 4)
            normal = rows[..., :3].swapaxes(1, 2) @ rows
            state = state + solve_each(normal[..., :3], normal[..., 3:])[..., 0]
        points = homogeneous(state[:, :2]) / state[:, 2:]
        return (world_from_first[..., 0, :3, :] @ homogeneous(points)[..., None])[..., 0]
