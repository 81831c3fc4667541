"""Sim(3) as 4x4 matrices whose rotation block is multiplied by the scale. Every function also takes a stack.

A step is a twist followed by the logarithm of a scale: seven numbers.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import hat, so3_exp, so3_log


def scale_of(similarity: Array) -> Array:
    """Return the factor (...) by which a similarity stretches lengths."""
    return np.sqrt((similarity[..., 0, :3] ** 2).sum(-1))


def scaled(similarity: Array, scale: "Array | float") -> Array:
    """Return the similarity that stretches its input by a factor (...) first."""
    return make_pose(similarity[..., :3, :3] * np.asarray(scale)[..., None, None], similarity[..., :3, 3])


def rigid(map_from_camera: Array) -> Array:
    """Return the pose of a camera without the scale of its own lengths."""
    return scaled(map_from_camera, 1 / scale_of(map_from_camera))


def between(map_from_a: Array, map_from_b: Array) -> Array:
    """Return `a_from_b`."""
    # Not `np.linalg.solve`, which before NumPy 2 takes one matrix beside a stack for a stack of vectors.
    return np.linalg.inv(map_from_a) @ map_from_b


def from_step(step: Array) -> Array:
    """Return the similarity of a step (..., 7). To first order this is the exponential."""
    return scaled(make_pose(so3_exp(step[..., 3:6]), step[..., :3]), np.exp(step[..., 6]))


def to_step(similarity: Array) -> Array:
    """Undo `from_step`."""
    scale = scale_of(similarity)[..., None]
    rotation_vector = so3_log(similarity[..., :3, :3] / scale[..., None])
    return np.concatenate([similarity[..., :3, 3], rotation_vector, np.log(scale)], axis=-1)


def step_adjoint(a_from_b: Array) -> Array:
    """Return the matrix (..., 7, 7) that takes a small step in frame b to the same motion in frame a."""
    rotation, translation = rigid(a_from_b)[..., :3, :3], a_from_b[..., :3, 3]
    matrix = np.zeros((*a_from_b.shape[:-2], 7, 7))
    matrix[..., :3, :3], matrix[..., 3:6, 3:6], matrix[..., 6, 6] = a_from_b[..., :3, :3], rotation, 1
    matrix[..., :3, 3:6], matrix[..., :3, 6] = hat(translation) @ rotation, -translation
    return matrix


def step_jacobian(similarity: Array, step: Array) -> Array:
    """Return the derivative (..., 7, 7) of `to_step(similarity @ from_step(e))` by e, given `to_step(similarity)`."""
    angle = np.maximum(np.linalg.norm(step[..., 3:6], axis=-1), 1e-3)[..., None, None]
    cross = hat(step[..., 3:6])
    matrix = np.zeros((*similarity.shape[:-2], 7, 7))
    matrix[..., :3, :3], matrix[..., 6, 6] = similarity[..., :3, :3], 1
    matrix[..., 3:6, 3:6] = np.eye(3) + cross / 2 + (1 - angle / 2 / np.tan(angle / 2)) / angle**2 * (cross @ cross)
    return matrix
