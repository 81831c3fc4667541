"""The essential matrix E of two views, for which `second' E first = 0`. Points (N, 2) and thresholds are normalised."""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.five_point import five_point
from vo_ros.geometry.linear import condition, finite, homogeneous, null_space, outer_rows, solve_each, unit
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.ransac import ransac
from vo_ros.geometry.rotation import hat, so3_exp
from vo_ros.geometry.triangulation import ray_depths

_AXES = hat(np.eye(3))
_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
_IN_IMAGE = np.array([1.0, 1, 0])
_MAX_DRAWS = 1200  # enough for samples of eight among 50% outliers


def essential_from_pose(second_from_first: Array) -> Array:
    """Return the essential matrix (..., 3, 3) of a motion (..., 4, 4)."""
    return hat(second_from_first[..., :3, 3]) @ second_from_first[..., :3, :3]


def epipolar_distance(essential: Array, first: Array, second: Array) -> Array:
    """Return how far matches lie from their epipolar lines, as (..., N) for matrices (..., 3, 3).

    The distances in the two images are averaged, which makes this the Sampson distance times the root of two.
    """
    a, b = homogeneous(first).T, homogeneous(second).T
    in_second, in_first = essential @ a, essential.swapaxes(-1, -2)[..., :2, :] @ b
    slope = in_second[..., :2, :] ** 2 + in_first**2
    with np.errstate(all="ignore"):
        return np.abs((in_second * b).sum(-2)) / np.sqrt(0.5 * slope.sum(-2))


def eight_point(first: Array, second: Array) -> Array:
    """Return the essential matrix (..., 3, 3) of eight or more matches (..., N, 2), by the normalised algorithm."""
    return essential_from_pose(_eight_point_motion(first, second))


def estimate_essential(
    first: Array, second: Array, threshold: float, rng: np.random.Generator, method: str = "eight_point"
) -> tuple[Array, Array] | None:
    """Return the essential matrix and the inliers (N,), whose `epipolar_distance` is under the threshold.

    The methods are eight_point, five_point and opencv.
    """

    def solve_eight(samples: Array) -> Array:
        # Forcing the linear fit to be essential moves its lines by many pixels. Two steps put them back.
        a, b = first[samples], second[samples]
        motions = _eight_point_motion(a, b)
        for _ in range(2):
            motions = _sampson_step(motions, homogeneous(a), homogeneous(b), math.inf)
        return finite(essential_from_pose(motions))

    def solve_five(samples: Array) -> Array:
        return five_point(first[samples], second[samples])

    def squared_errors(essentials: Array) -> Array:
        return (epipolar_distance(essentials, first, second) / threshold) ** 2

    def polish(essential: Array, inliers: Array) -> Array:
        return essential_from_pose(
            refine_relative_pose(_any_motion(essential), first[inliers], second[inliers], threshold, rounds=3)
        )

    if method == "opencv":
        return _opencv_essential(first, second, threshold, rng)
    sample_size, solve = {"eight_point": (8, solve_eight), "five_point": (5, solve_five)}[method]
    found = ransac(len(first), sample_size, solve, squared_errors, polish, rng, _MAX_DRAWS)
    return None if found is None else (essential_from_pose(_any_motion(found[0])), found[1])


def decompose_essential(essential: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the motion `second_from_first`, of length one, that puts most matches in front of both cameras.

    Also returns which matches (N,) those are.
    """
    motion = _any_motion(essential)
    direction = motion[:3, 3]
    half_turn = 2 * np.outer(direction, direction) - np.eye(3)
    rotations = np.stack([motion[:3, :3], half_turn @ motion[:3, :3]])
    near, far = ray_depths(make_pose(rotations, direction)[:, None], first, second)
    # Reversing the translation negates both depths.
    in_front = np.concatenate([(near > 0) & (far > 0), (near < 0) & (far < 0)])
    best = in_front.sum(1).argmax()
    return make_pose(rotations[best % 2], direction if best < 2 else -direction), in_front[best]


def refine_relative_pose(
    second_from_first: Array, first: Array, second: Array, threshold: float, rounds: int = 8
) -> Array:
    """Return the motion with the least robust Sampson error, by Gauss-Newton. The translation keeps its length."""
    length = np.linalg.norm(second_from_first[:3, 3])
    usable = np.isfinite(first + second).all(1)
    if not length > 0 or usable.sum() < 5:
        return second_from_first.copy()
    a, b = homogeneous(first[usable]), homogeneous(second[usable])
    motion = make_pose(second_from_first[:3, :3], second_from_first[:3, 3] / length)
    for _ in range(rounds):
        moved = _sampson_step(motion, a, b, threshold)
        if not np.isfinite(moved).all():
            break
        change, motion = np.abs(moved - motion).max(), moved
        if change < 0.01 * threshold:
            break
    motion[:3, 3] *= length
    return motion


def sampson_residuals(motion: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the signed Sampson distances (..., N) of homogeneous matches (..., N, 3), and their Jacobian (..., N, 6).

    The step (v, w) adds v to the translation and turns the rotation by `so3_exp(w)` on the left.
    """
    rotation, cross = motion[..., :3, :3], hat(motion[..., :3, 3])
    essential = cross @ rotation
    in_second, in_first = first @ essential.swapaxes(-1, -2), (second @ essential) * _IN_IMAGE
    algebraic = np.einsum("...i,...i", in_second, second)
    in_second = in_second * _IN_IMAGE
    gain = 1 / np.sqrt(np.einsum("...i->...", in_second**2 + in_first**2) + 1e-18)
    pull = (algebraic * gain * gain)[..., None]
    by_entry = outer_rows(second - pull * in_second, first) - outer_rows(second, pull * in_first)
    turned = _AXES @ rotation[..., None, :, :]
    entries = np.concatenate([turned, cross[..., None, :, :] @ turned], axis=-3).reshape(*motion.shape[:-2], 6, 9)
    return algebraic * gain, (by_entry @ entries.swapaxes(-1, -2)) * gain[..., None]


def _sampson_step(motion: Array, first: Array, second: Array, threshold: float) -> Array:
    residuals, jacobian = sampson_residuals(motion, first, second)
    # Geman-McClure weights: a far outlier has much leverage on the translation, so its pull must fade.
    weighted = jacobian.swapaxes(-1, -2) / (1 + 0.5 * (residuals[..., None, :] / threshold) ** 2) ** 2
    hessian, direction = weighted @ jacobian + 1e-12 * np.eye(6), motion[..., :3, 3]
    hessian[..., :3, :3] += direction[..., :, None] * direction[..., None, :]  # the length is not observable
    step = -solve_each(hessian, weighted @ residuals[..., None])[..., 0]
    return make_pose(so3_exp(step[..., 3:]) @ motion[..., :3, :3], unit(direction + step[..., :3]))


def _eight_point_motion(first: Array, second: Array) -> Array:
    (first, from_first), (second, from_second) = condition(first), condition(second)
    u, spread, vt = np.linalg.svd(null_space(outer_rows(second, first)).reshape(*first.shape[:-2], 3, 3))
    rank_two = (u * (spread * _IN_IMAGE)[..., None, :]) @ vt
    return _any_motion(np.nan_to_num(from_second.swapaxes(-1, -2) @ rank_two @ from_first))


def _any_motion(matrix: Array) -> Array:
    """Return one of the four motions (..., 4, 4) of the essential matrix nearest to a matrix (..., 3, 3)."""
    u, _, vt = np.linalg.svd(matrix)
    rotation = u @ _QUARTER_TURN @ vt
    return make_pose(rotation * np.sign(np.linalg.det(rotation))[..., None, None], u[..., 2])


def _opencv_essential(
    first: Array, second: Array, threshold: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    # OpenCV seeds its sampler with a constant, so the order of the points is what the generator can vary.
    order = rng.permutation(np.flatnonzero(np.isfinite(first + second).all(1)))
    if len(order) <= 5:
        return None
    essential, _ = cv2.findEssentialMat(
        first[order], second[order], np.eye(3), method=cv2.RANSAC, prob=0.99, threshold=threshold / math.sqrt(2)
    )
    if essential is None or not np.isfinite(essential).all():
        return None
    # OpenCV returns its best sample's exact fit, which misses many true matches.
    essential = essential_from_pose(refine_relative_pose(_any_motion(essential[:3]), first, second, threshold))
    inliers = epipolar_distance(essential, first, second) < threshold
    return (essential, inliers) if inliers.sum() > 5 else None
