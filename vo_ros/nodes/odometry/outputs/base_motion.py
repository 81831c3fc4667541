"""The camera's motion as the robot's: the base frame in `odom`, continuous across restarts of the core."""

import math
from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert, make_pose, se3_exp, se3_log
from vo_ros.geometry.rotation import hat, so3_exp
from vo_ros.nodes.odometry.outputs.levelling import blended, levelled, tilt_of
from vo_ros.odometry.frame import Estimate

#: Added to every variance. Filters invert these matrices, and read zero as a missing value.
_LEAST_VARIANCE = 1e-12
#: What planar_motion keeps of x, y, z, roll, pitch and yaw, and the variance that it gives the rest.
IN_PLANE = np.array([1.0, 1, 0, 0, 0, 1])
_OUT_OF_PLANE_VARIANCE = 1e-6
#: While nobody looks, speed and turn rate may change this fast, in m/s^2 and rad/s^2, up to this many m/s and rad/s.
_ACCELERATION, _MOST_CHANGE = np.array([3.0, 2.0]), np.array([3.0, 1.0])
#: The share of a moving mount's own twist that its encoders and their stamps get wrong.
_MOUNT_SHARE = 0.05
#: `odom` counts as level once it has come this near to gravity, in radians.
_LEVEL = math.radians(2)


@dataclass(frozen=True, eq=False)
class BaseState:
    """What nav_msgs/Odometry holds."""

    stamp_ns: int
    #: `odom_from_base`, with its covariance (6, 6) along and about the axes of `odom`.
    pose: Array
    pose_covariance: Array
    #: (6,) per second in the base frame, with its covariance (6, 6).
    twist: Array
    twist_covariance: Array


class BaseMotion:
    """Ties the core's world to `odom`."""

    def __init__(self, planar: bool) -> None:
        self._planar = planar
        #: Takes the core's landmarks to `odom`.
        self.odom_from_world = np.eye(4)
        self._last: BaseState | None = None
        self._base, self._base_from_camera = "", np.eye(4)
        self._time_ns = 0
        #: What the core's covariance leaves out, as it stood at the anchor.
        self._carried = np.zeros((6, 6))
        self._anchor, self._anchored = np.eye(4), False
        #: How often the core's world was tied to `odom`, so that a pose did not follow from the one before.
        self.anchorings = 0
        #: Whether z points against gravity.
        self.level = False

    def place(self, pose: Array, covariance: Array) -> None:
        """Give the next frame this pose, and add this covariance to the core's from then on."""
        self._anchor, self._anchored, self._carried, self._last = pose, False, covariance, None
        self.level = False

    def hold(self, new_core: bool) -> None:
        """Give the next frame the last pose. A new core's covariance starts from nothing, so ours is carried over."""
        if self._last is not None:
            self._carried = self._last.pose_covariance if new_core else self._carried_to(self._last.pose)
            self._anchor, self._anchored = self._last.pose, False

    def update(
        self, estimate: Estimate, stamp_ns: int, base: str, base_from_camera: Array, stepped: bool = False
    ) -> BaseState:
        """Return the state of the frame named `base`, for an estimate that has a pose.

        The estimate is in the core's time, and `stamp_ns` in the camera's. `stepped` puts the time since the last
        frame in doubt.
        """
        assert estimate.world_from_camera is not None
        world_from_base = estimate.world_from_camera @ invert(base_from_camera)
        seconds = (estimate.stamp_ns - self._time_ns) * 1e-9
        fresh = self._last is None or base != self._base
        self.anchorings += fresh or not self._anchored
        if not self._anchored:
            self.odom_from_world, self._anchored = self._anchor @ invert(world_from_base), True
            if self._last is not None:
                self._carried = self._carried + _unseen(self._last.twist, seconds)
        elif base != self._base:
            # TF came late: go on as if this mount had been known from the anchor on.
            change = base_from_camera @ invert(self._base_from_camera)
            self.odom_from_world = self._anchor @ change @ invert(self._anchor) @ self.odom_from_world
        if estimate.gravity is not None and not self._planar:
            self._follow_gravity(estimate.gravity, world_from_base, None if fresh else seconds)
        pose, to_base = self.odom_from_world @ world_from_base, adjoint(base_from_camera)
        twist, twist_covariance = to_base @ estimate.twist, to_base @ estimate.twist_covariance @ to_base.T
        if base == self._base and seconds > 0 and not np.array_equal(base_from_camera, self._base_from_camera):
            # A pan-tilt head: part of the camera's twist is the mount's own.
            step = self._base_from_camera @ se3_exp(estimate.twist * seconds) @ invert(base_from_camera)
            own, twist = twist - se3_log(step) / seconds, se3_log(step) / seconds
            twist_covariance = twist_covariance + np.diag((_MOUNT_SHARE * own) ** 2)
        if stepped and self._last is not None:
            twist_covariance = twist_covariance + np.diag(np.maximum(twist**2, self._last.twist**2))
        if self._planar:
            pose, twist = flattened(pose), twist * IN_PLANE
            self.odom_from_world = pose @ invert(world_from_base)  # so that drift in pitch cannot shorten the path
        to_odom = (pose[:3, :3] @ to_base.reshape(2, 3, 6)).reshape(6, 6)
        pose_covariance = self._finished(to_odom @ estimate.pose_covariance @ to_odom.T + self._carried_to(pose))
        self._base, self._base_from_camera, self._time_ns = base, base_from_camera, estimate.stamp_ns
        self._last = BaseState(stamp_ns, pose, pose_covariance, twist, self._finished(twist_covariance))
        return self._last

    def _follow_gravity(self, gravity: Array, world_from_base: Array, seconds: float | None) -> None:
        """Level `odom` over the seconds since the last pose, or at once where there is none to go on from."""
        pose, down = self.odom_from_world @ world_from_base, self.odom_from_world[:3, :3] @ gravity
        correction = levelled(pose, down) if seconds is None else blended(pose, down, seconds)
        self.odom_from_world = correction @ self.odom_from_world
        self.level = self.level or bool(np.linalg.norm(tilt_of(correction[:3, :3] @ down)) < _LEVEL)

    def _carried_to(self, pose: Array) -> Array:
        """A doubt about the heading at the anchor is one about the position further on."""
        if not self._carried.any():
            return self._carried
        lever = np.eye(6)
        lever[:3, 3:] = hat(self._anchor[:3, 3] - pose[:3, 3])
        return lever @ self._carried @ lever.T

    def _finished(self, covariance: Array) -> Array:
        if self._planar:
            covariance = covariance * np.outer(IN_PLANE, IN_PLANE) + np.diag(1 - IN_PLANE) * _OUT_OF_PLANE_VARIANCE
        return (covariance + covariance.T) / 2 + _LEAST_VARIANCE * np.eye(6)


def _unseen(twist: Array, seconds: float) -> Array:
    """The covariance (6, 6) of a motion that was not measured, in any direction, given the twist before it."""
    rates = np.linalg.norm(twist.reshape(2, 3), axis=1) + np.minimum(_ACCELERATION * seconds / 2, _MOST_CHANGE)
    return np.diag(np.repeat(np.minimum(rates * seconds, (np.inf, np.pi)), 3) ** 2)


def flattened(pose: Array) -> Array:
    """Return a pose without its z, roll and pitch."""
    yaw = math.atan2(pose[1, 0] - pose[0, 1], pose[0, 0] + pose[1, 1])
    return make_pose(so3_exp(np.array([0, 0, yaw])), pose[:3, 3] * IN_PLANE[:3])
