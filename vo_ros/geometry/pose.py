"""SE(3) as 4x4 matrices, named by direction: `a_from_b` takes points in b to points in a.

A twist is (vx, vy, vz, wx, wy, wz): translation first, as in ROS covariances. Every function also takes a stack.
"""

import math

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import hat, so3_exp, so3_log


def make_pose(rotation: Array, translation: Array) -> Array:
    """Return the pose (..., 4, 4) of a rotation (..., 3, 3) and a translation (..., 3)."""
    pose = np.zeros((*rotation.shape[:-2], 4, 4))
    pose[..., :3, :3] = rotation
    pose[..., :3, 3] = translation
    pose[..., 3, 3] = 1
    return pose


def invert(pose: Array) -> Array:
    """Turn `a_from_b` into `b_from_a`."""
    if pose.ndim == 2:  # plain floats are several times as fast for one pose
        (xx, xy, xz, u), (yx, yy, yz, v), (zx, zy, zz, w), _ = pose.tolist()
        x, y, z = xx * u + yx * v + zx * w, xy * u + yy * v + zy * w, xz * u + yz * v + zz * w
        return np.array((xx, yx, zx, -x, xy, yy, zy, -y, xz, yz, zz, -z, 0.0, 0.0, 0.0, 1.0)).reshape(4, 4)
    rotation = pose[..., :3, :3].swapaxes(-1, -2)
    return make_pose(rotation, -(rotation @ pose[..., :3, 3:])[..., 0])


def transform(a_from_b: Array, points: Array) -> Array:
    """Return points (N, 3) of frame b in frame a, as (..., N, 3)."""
    return points @ a_from_b[..., :3, :3].swapaxes(-1, -2) + a_from_b[..., None, :3, 3]


def se3_exp(twist: Array) -> Array:
    """Return the pose reached by following a twist (..., 6) for unit time."""
    if twist.ndim == 1:
        return _one_exp(*twist.tolist())
    return make_pose(so3_exp(twist[..., 3:]), (_left_jacobian(twist[..., 3:]) @ twist[..., :3, None])[..., 0])


def se3_log(pose: Array) -> Array:
    """Return the twist (..., 6) that reaches a pose in unit time."""
    if pose.ndim == 2 and pose[0, 0] + pose[1, 1] + pose[2, 2] > 1:
        return _one_log(pose)
    rotation_vector = so3_log(pose[..., :3, :3])
    return np.concatenate(
        [np.linalg.solve(_left_jacobian(rotation_vector), pose[..., :3, 3:])[..., 0], rotation_vector], axis=-1
    )


def adjoint(a_from_b: Array) -> Array:
    """Return the matrix (..., 6, 6) that takes a twist in frame b to the same motion in frame a."""
    rotation = a_from_b[..., :3, :3]
    matrix = np.zeros((*a_from_b.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = rotation
    matrix[..., :3, 3:] = hat(a_from_b[..., :3, 3]) @ rotation
    return matrix


def _one_exp(u: float, v: float, w: float, x: float, y: float, z: float) -> Array:
    """`se3_exp` in plain floats, which for one twist is several times as fast."""
    angle = max(math.hypot(x, y, z), 1e-100)
    sine, versine, cosine = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2, math.cos(angle)
    u, v, w = _bent(u, v, w, x, y, z, versine, (1 - sine) / angle**2 if angle > 1e-4 else 1 / 6)
    xy, xz, yz = versine * x * y, versine * x * z, versine * y * z
    return np.array(
        [
            (cosine + versine * x * x, xy - sine * z, xz + sine * y, u),
            (xy + sine * z, cosine + versine * y * y, yz - sine * x, v),
            (xz - sine * y, yz + sine * x, cosine + versine * z * z, w),
            (0.0, 0.0, 0.0, 1.0),
        ]
    )


def _bent(u: float, v: float, w: float, x: float, y: float, z: float, once: float, twice: float) -> tuple[float, ...]:
    """Return a vector plus shares of its first and second cross products with another."""
    a, b, c = y * w - z * v, z * u - x * w, x * v - y * u
    return (
        u + once * a + twice * (y * c - z * b),
        v + once * b + twice * (z * a - x * c),
        w + once * c + twice * (x * b - y * a),
    )


def _one_log(pose: Array) -> Array:
    """`se3_log` in plain floats, for one pose that turns by less than a right angle."""
    (xx, xy, xz, u), (yx, yy, yz, v), (zx, zy, zz, w), _ = pose.tolist()
    x, y, z = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
    sine = math.hypot(x, y, z)
    angle = math.atan2(sine, (xx + yy + zz - 1) / 2)
    if sine:
        x, y, z = x * angle / sine, y * angle / sine, z * angle / sine
    rest = (1 - angle / 2 / math.tan(angle / 2)) / angle**2 if angle > 1e-4 else 1 / 12
    return np.array([*_bent(u, v, w, x, y, z, -0.5, rest), x, y, z])


def _left_jacobian(rotation_vector: Array) -> Array:
    # Below 1e-4 rad the closed forms cancel badly, and their value at 1e-4 is within rounding of the limit.
    angle = np.maximum(np.sqrt((rotation_vector * rotation_vector).sum(-1)), 1e-4)[..., None, None]
    cross = hat(rotation_vector)
    first, second = 2 * (np.sin(angle / 2) / angle) ** 2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * (cross @ cross)
