"""A camera's pose from a guess, by robust Gauss-Newton on the reprojection error."""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import hat

_CAUCHY_WIDTH = 2.0  # in sigmas
_SETTLED = 0.1  # a step's squared length, in standard deviations of the pose
_NEAREST = 1e-9
_DAMPING = 1e-9 * np.eye(6)


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A refined pose, and how well the points agree with it."""

    camera_from_world: Array
    #: (N,) reprojection errors in sigmas. Infinite for points behind the camera, and for those that hold a NaN.
    errors: Array
    #: (6, 6) inverse covariance of a twist `e`, translation first, in `se3_exp(e) @ camera_from_world`.
    information: Array


def _jacobian_table() -> Array:
    """Return the matrix (12, 16) that takes the products of pairs of (x/z, y/z, 1, w/z) to the Jacobian's entries."""
    motions = np.zeros((6, 3, 4))
    motions[:3, :, 3], motions[3:, :, :3] = np.eye(3), hat(np.eye(3))
    table = np.zeros((6, 2, 4, 4))
    table[:, :, 2] = motions[:, :2]
    for axis in range(2):
        table[:, axis, axis] -= motions[:, 2]
    return table.reshape(12, 16)


_JACOBIAN_TABLE = _jacobian_table()


def projection_jacobian(rays: Array) -> Array:
    """Return the derivatives (6, 2, N) of x/z and y/z by a twist that acts on the points, translation first.

    `rays` (4, N) holds x/z, y/z, 1 and the inverse depth of each point in the camera's frame.
    """
    return (_JACOBIAN_TABLE @ (rays[:, None] * rays).reshape(16, -1)).reshape(6, 2, -1)


def refine_pose(
    camera_from_world: Array, points: Array, normalized: Array, sigma: "float | Array", rounds: int = 10
) -> PoseFit:
    """Return the pose near a guess that best takes world points to their normalised pictures (N, 2).

    Points are (N, 3), or homogeneous (N, 4) with a last entry that is 0 at infinity. `sigma` is the noise of the
    pictures in normalised units, one for all or (N,). With no rounds, the guess is only scored.
    """
    count = len(points)
    lifted, seen, precision = np.ones((4, count)), np.array(normalized.T, float, order="C"), 1 / np.square(sigma)
    lifted[: points.shape[1]] = points.T
    if not np.isfinite(lifted.sum() + seen.sum()):
        broken = ~np.isfinite(lifted.sum(0) + seen.sum(0))
        lifted[:, broken] = seen[:, broken] = 0

    pose, move, information, settled = np.array(camera_from_world, float), np.eye(4), np.zeros((6, 6)), False
    for done in range(rounds + 1):
        rays = pose @ lifted
        ahead = rays[2] > _NEAREST
        rays *= ahead / np.maximum(rays[2], _NEAREST)
        misses = seen - rays[:2]
        squared = np.where(ahead, (misses[0] * misses[0] + misses[1] * misses[1]) * precision, np.inf)
        if settled or not count:
            break
        # The loss is as wide as the better points' errors, so that a poor guess does not make outliers of them all.
        quartile = float(np.partition(squared, count // 4)[count // 4])
        width = max(_CAUCHY_WIDTH**2, quartile) if done < rounds and quartile < np.inf else _CAUCHY_WIDTH**2
        jacobian = projection_jacobian(rays)
        weighted = (jacobian * (precision * width / (width + squared))).reshape(6, -1)
        information = weighted @ jacobian.reshape(6, -1).T
        if done == rounds:
            break
        gradient = weighted @ misses.ravel()
        solved, step = cv2.solve(information + _DAMPING, gradient[:, None], flags=cv2.DECOMP_CHOLESKY)
        if not solved:
            break
        move[:3, :3], move[:3, 3:] = cv2.Rodrigues(step[3:])[0], step[:3]
        pose, settled = move @ pose, gradient @ step[:, 0] < _SETTLED
    return PoseFit(pose, np.sqrt(squared), information)
