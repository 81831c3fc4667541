"""Turn `odom` about the robot, so that its z points against gravity. Needs no ROS."""

import math

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp

#: A refinement of gravity is blended in with this time constant, and no faster than this many rad/s.
_BLEND_S, _FASTEST = 0.5, math.radians(10)
#: After a gap between poses, no more than this much blending is caught up.
_LONGEST_STEP_S = 0.2


def tilt_of(gravity: Array) -> Array:
    """Return the rotation vector of the shortest turn that takes gravity (3,) to -z."""
    x, y, z = gravity.tolist()
    level = math.hypot(x, y)
    axis = np.array([-y, x, 0]) / level if level > 1e-9 * abs(z) else np.array([1.0, 0, 0])
    return axis * math.atan2(level, -z)


def levelled(pose: Array, gravity: Array) -> Array:
    """Return the correction that levels `odom` at once, and keeps the position and heading of a pose in it."""
    turn = so3_exp(tilt_of(gravity))
    before, after = pose[:2, 0], (turn @ pose[:3, 0])[:2]
    if min(np.linalg.norm(before), np.linalg.norm(after)) > 0.1:  # x has no heading when it points up or down
        turn = so3_exp(np.array([0, 0, math.atan2(*before[::-1]) - math.atan2(*after[::-1])])) @ turn
    return _about(pose[:3, 3], turn)


def blended(pose: Array, gravity: Array, seconds: float) -> Array:
    """Return the part of the correction that is due after some time. It keeps the pose's position."""
    tilt, seconds = tilt_of(gravity), min(max(seconds, 0), _LONGEST_STEP_S)
    share = min(1 - math.exp(-seconds / _BLEND_S), _FASTEST * seconds / max(float(np.linalg.norm(tilt)), 1e-12))
    return _about(pose[:3, 3], so3_exp(share * tilt))


def _about(position: Array, turn: Array) -> Array:
    return make_pose(turn, position - turn @ position)
