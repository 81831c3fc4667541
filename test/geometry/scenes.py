"""Random scenes and numerical derivatives for the geometry tests."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies

from vo_ros.geometry.pose import invert, se3_exp, se3_log, transform

PIXEL = 1 / 700
generators = strategies.integers(0, 2**32).map(np.random.default_rng)


@dataclass
class Views:
    """Points in the first camera's frame, and their normalised images in two cameras."""

    second_from_first: np.ndarray
    points: np.ndarray
    first: np.ndarray
    second: np.ndarray
    matched: np.ndarray


def random_pose(rng, shape=()):
    return se3_exp(rng.normal(size=(*shape, 6)))


def image(points):
    return points[..., :2] / points[..., 2:]


def two_views(rng, count=150, noise_px=0.0, outliers=0.0, baseline=1.0, plane=None):
    """`plane` is the normal over the distance, so that `plane @ point` is 1."""
    second_from_first = se3_exp(np.r_[0, 0, 0, rng.uniform(-0.1, 0.1, 3)])
    direction = rng.normal(size=3)
    second_from_first[:3, 3] = baseline * direction / np.linalg.norm(direction)
    rays = np.c_[rng.uniform(-0.6, 0.6, (count, 2)), np.ones(count)]
    points = rays * (rng.uniform(4, 15, count) if plane is None else 1 / (rays @ plane))[:, None]
    first, second = (
        image(seen) + rng.normal(0, noise_px * PIXEL, (count, 2))
        for seen in (points, transform(second_from_first, points))
    )
    matched = np.arange(count) >= outliers * count
    second[~matched] = rng.uniform(-0.6, 0.6, ((~matched).sum(), 2))
    return Views(second_from_first, points, first, second, matched)


def pose_error(pose, ground_truth):
    """Return the distance and the angle between two poses."""
    return np.linalg.norm(se3_log(pose @ invert(ground_truth)).reshape(2, 3), axis=1)


def derivative(function, size, step=1e-6):
    """Return the central differences at zero of a function of `size` numbers, along a new last axis."""
    return np.stack([(function(nudge) - function(-nudge)) / (2 * step) for nudge in step * np.eye(size)], axis=-1)


def assert_finds(inliers, matched):
    assert inliers[matched].mean() > 0.9
    assert inliers[~matched].sum() <= 4
