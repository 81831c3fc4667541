"""A camera's pose from a guess, by robust Gauss-Newton on the reprojection error."""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.geometry.reprojection import NEAREST, pose_jacobian, project, residuals

_CAUCHY_WIDTH = 2.0  # in sigmas
_SETTLED = 2.0  # a step's squared length, in standard deviations of the pose
_DAMPING = 1e-9


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A refined pose, and how well the points agree with it."""

    camera_from_world: Array
    #: (N,) reprojection errors in sigmas. Infinite for points behind the camera, and for those that hold a NaN.
    errors: Array
    #: (6, 6) inverse covariance of a twist `e`, translation first, in `se3_exp(e) @ camera_from_world`.
    information: Array


def refine_pose(
    camera_from_world: Array, points: Array, normalized: Array, sigma: "float | Array", rounds: int = 10
) -> PoseFit:
    """Return the pose near a guess that best takes world points to their normalised images (N, 2).

    Points are (N, 3), or homogeneous (N, 4) with a last entry that is 0 at infinity. `sigma` is the noise of the
    images in normalised units, one for all or (N,). With no rounds, the guess is only scored.
    """
    lifted, observed, sqrt_info = np.ones((4, len(points))), np.zeros((3, len(points))), np.zeros((4, len(points)))
    lifted[: points.shape[1]], observed[:2], sqrt_info[::2] = points.T, normalized.T, 1 / np.asarray(sigma)
    broken = ~np.isfinite(lifted.sum(0) + observed.sum(0))
    lifted[:, broken] = observed[:, broken] = 0
    return fit_pose(camera_from_world, lifted, observed, sqrt_info, rounds)


def fit_pose(
    camera_from_world: Array, points: Array, observed: Array, sqrt_info: Array, rounds: int = 10, near: bool = False
) -> PoseFit:
    """Like `refine_pose`, for points (4, N) with observations and `sqrt_info` as in `geometry.reprojection`.

    `near` says that the guess is good, so that points far from it have no pull even if they are most.
    """
    pose = np.array(camera_from_world, float, order="C")
    if not kernel.compiled:
        return _descend(pose, points, observed, sqrt_info, rounds, near)
    (squared, scratch), information = np.empty((2, points.shape[1])), np.zeros((6, 6))
    matches = (np.asarray(part, float) for part in (points, observed, sqrt_info))
    rules = NEAREST, _CAUCHY_WIDTH**2, _SETTLED, _DAMPING, rounds, near
    kernel.compiled.fit_pose(*matches, *rules, pose, squared, information, scratch)
    return PoseFit(pose, np.sqrt(squared), information)


def _descend(pose: Array, points: Array, observed: Array, sqrt_info: Array, rounds: int, near: bool) -> PoseFit:
    count, move, information, settled = points.shape[1], np.eye(4), np.zeros((6, 6)), False
    for done in range(rounds + 1):
        predicted, inverse_z = project(pose @ points)
        misses = residuals(predicted, observed, sqrt_info)
        squared = np.where(inverse_z > 0, np.einsum("rn,rn->n", misses, misses), np.inf)
        if settled or not count:
            break
        # The loss is as wide as the better points' errors, so that a poor guess does not make outliers of them all.
        quartile = 0.0 if near or done == rounds else float(np.partition(squared, count // 4)[count // 4])
        width = max(_CAUCHY_WIDTH**2, quartile) if quartile < np.inf else _CAUCHY_WIDTH**2
        jacobian = pose_jacobian(predicted, sqrt_info)
        weighted = (jacobian * (width / (width + squared))).reshape(6, -1)
        information = weighted @ jacobian.reshape(6, -1).T
        if done == rounds:
            break
        gradient = -(weighted @ misses.ravel())
        solved, step = cv2.solve(information + _DAMPING * np.eye(6), gradient[:, None], flags=cv2.DECOMP_CHOLESKY)
        if not solved:
            break
        move[:3, :3], move[:3, 3:] = cv2.Rodrigues(step[3:])[0], step[:3]
        pose, settled = move @ pose, gradient @ step[:, 0] < _SETTLED
    return PoseFit(pose, np.sqrt(squared), information)
