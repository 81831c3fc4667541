"""SO(3) as 3x3 matrices. Every function also takes a stack, with leading axes kept."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from vo_ros.arrays import Array

_GENERATORS = np.array(
    [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]], float
)


def _outer(matrix: Array) -> Array:
    """Four times the outer product of a rotation's quaternion, less the identity. This is linear in the matrix."""
    trace, skew = np.trace(matrix), _GENERATORS @ matrix.ravel()
    return np.block([[matrix + matrix.T - trace * np.eye(3), skew[:, None]], [skew, trace]])


_OUTER = np.array([_outer(unit).ravel() for unit in np.eye(9).reshape(9, 3, 3)])


def hat(vector: Array) -> Array:
    """Return the matrix (..., 3, 3) for which `hat(a) @ b` is the cross product of a and b."""
    return (vector @ _GENERATORS).reshape(*vector.shape[:-1], 3, 3)


def so3_exp(rotation_vector: Array) -> Array:
    """Return the matrix (..., 3, 3) of an axis times an angle in radians (..., 3)."""
    angle = np.sqrt((rotation_vector * rotation_vector).sum(-1) + 1e-200)[..., None, None]
    cross = hat(rotation_vector)
    return np.eye(3) + np.sin(angle) / angle * cross + 2 * (np.sin(angle / 2) / angle) ** 2 * (cross @ cross)


def so3_log(matrix: Array) -> Array:
    """Return the axis times the angle (..., 3), with the angle in [0, pi]."""
    cosine = (np.trace(matrix, axis1=-2, axis2=-1)[..., None] - 1) / 2
    if (cosine > 0).all():  # the skew part loses the axis near half a turn, but is far quicker for each frame's step
        skew = matrix.reshape(*matrix.shape[:-2], 9) @ _GENERATORS.T / 2
        sine = np.sqrt((skew * skew).sum(-1, keepdims=True) + 1e-200)
        return skew * (np.arctan2(sine, cosine) / sine)
    return _rotation(matrix).as_rotvec().reshape(*matrix.shape[:-2], 3)


def quaternion_from_matrix(matrix: Array) -> Array:
    """Return the unit quaternion (..., 4) as x, y, z, w, with w >= 0."""
    # SciPy's conversion would delay each published pose by a third of a millisecond.
    if matrix.ndim == 2:  # for one pose, plain floats are several times faster
        flat = (matrix.ravel() @ _OUTER).tolist()
        index = max(range(4), key=flat[::5].__getitem__)
        row = flat[4 * index : 4 * index + 4]
        row[index] += 1
        return np.divide(row, math.copysign(math.hypot(*row), row[3]))
    outer = (matrix.reshape(-1, 9) @ _OUTER).reshape(-1, 4, 4) + np.eye(4)
    longest = outer[np.arange(len(outer)), outer.diagonal(0, 1, 2).argmax(1)]
    length = np.copysign(np.sqrt((longest * longest).sum(1)), longest[:, 3])
    return (longest / length[:, None]).reshape(*matrix.shape[:-2], 4)


def matrix_from_quaternion(quaternion: Array) -> Array:
    """Return the matrix of x, y, z, w (..., 4), which need not have unit length."""
    flat = np.array(quaternion, float).reshape(-1, 4)
    return Rotation.from_quat(flat).as_matrix().reshape(*np.shape(quaternion)[:-1], 3, 3)


def euler_from_matrix(matrix: Array) -> Array:
    """Return roll, pitch and yaw (..., 3) in radians, about the fixed x, y and z axes as in REP 103."""
    return _rotation(matrix).as_euler("xyz").reshape(*matrix.shape[:-2], 3)


def matrix_from_euler(roll_pitch_yaw: Array) -> Array:
    """Return the matrix of roll, pitch and yaw (..., 3) in radians."""
    flat = np.array(roll_pitch_yaw, float).reshape(-1, 3)
    return Rotation.from_euler("xyz", flat).as_matrix().reshape(*np.shape(roll_pitch_yaw)[:-1], 3, 3)


def nearest_rotation(matrix: Array) -> Array:
    """Return the rotation closest to a matrix (..., 3, 3) in the Frobenius norm."""
    u, _, vt = np.linalg.svd(matrix)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def _rotation(matrix: Array) -> Rotation:
    return Rotation.from_matrix(np.array(matrix, float).reshape(-1, 3, 3))
