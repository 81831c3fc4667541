"""Stamps and geometry_msgs poses."""

from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion


def stamp_ns(message: Any) -> int:
    """Return the stamp in a message's header."""
    return int(message.header.stamp.sec) * 1_000_000_000 + int(message.header.stamp.nanosec)


def pose_from_message(message: Any) -> Array:
    """Return the 4x4 matrix of a Transform or a Pose."""
    is_pose = hasattr(message, "position")
    at, turn = (message.position, message.orientation) if is_pose else (message.translation, message.rotation)
    values = np.array([at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w], float)
    if not np.isfinite(values).all() or not 1e-6 < np.abs(values[3:]).max() < 1e6:
        raise InputError("the pose holds NaN, inf or a zero quaternion; send finite numbers and a unit quaternion")
    return make_pose(matrix_from_quaternion(values[3:]), values[:3])
