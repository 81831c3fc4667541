"""Stamps, geometry_msgs poses and the TF tree."""

from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, make_pose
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


def ancestors(parents: dict[str, str], frame: str) -> list[str]:
    """Return a frame and those above it, nearest first, given each frame's parent. A cycle ends the list."""
    chain = [frame]
    while chain[-1] in parents and parents[chain[-1]] not in chain:
        chain.append(parents[chain[-1]])
    return chain


class FrameTree:
    """The latest transform of each frame to its parent."""

    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._links: dict[str, Any] = {}

    def add(self, link: Any) -> None:
        """Take a TransformStamped."""
        child = link.child_frame_id.lstrip("/")
        self._links[child] = link.transform
        self.parents[child] = link.header.frame_id.lstrip("/")

    def lookup(self, target: str, source: str) -> "Array | None":
        """Return `target_from_source`, or None where valid transforms do not join the two."""
        chains = [ancestors(self.parents, frame.lstrip("/")) for frame in (target, source)]
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            return None
        poses = [np.eye(4), np.eye(4)]
        try:
            for side, chain in enumerate(chains):
                for frame in chain[: chain.index(common)]:
                    poses[side] = pose_from_message(self._links[frame]) @ poses[side]
        except InputError:
            return None
        return invert(poses[0]) @ poses[1]
