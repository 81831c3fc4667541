"""From the odometry's world to the map."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, make_pose, se3_exp, se3_log
from vo_ros.geometry.rotation import so3_exp
from vo_ros.loops.similarity import rigid


class Posed(Protocol):
    """A frame as the odometry gave it, such as a `Keyframe`."""

    stamp_ns: int
    world_from_camera: Array
    segment: int


@dataclass(frozen=True, eq=False)
class Correction:
    """The drift as of the newest keyframe. It never changes, so another thread may hold it."""

    #: (4, 4) takes points of the odometry's world to the map. In mono it also scales them.
    similarity: Array = field(default_factory=lambda: np.eye(4))

    def map_from_world(self, world_from_camera: Array) -> Array:
        """Return the rigid motion (4, 4) that takes one pose of the odometry to its place in the map."""
        return rigid(self.similarity @ world_from_camera) @ invert(world_from_camera)


def levelled(map_from_camera: Array, down: Array, map_down: Array) -> Array:
    """Return a similarity turned on the spot, so that gravity (3,) in the camera is the map's. Zeros turn nothing."""
    seen = rigid(map_from_camera)[:3, :3] @ down
    axis = np.cross(seen, map_down)
    if not (sine := np.linalg.norm(axis)):
        return map_from_camera
    turn = so3_exp(axis / sine * np.arctan2(sine, seen @ map_down))
    return make_pose(turn @ map_from_camera[:3, :3], map_from_camera[:3, 3])


def similarities(keyframes: Sequence[Posed], map_from_camera: Array) -> Array:
    """Return the similarities (K, 4, 4) that take the odometry's world to the map at each keyframe."""
    return map_from_camera @ invert(np.stack([keyframe.world_from_camera for keyframe in keyframes]))


def correct_frames(keyframes: Sequence[Posed], map_from_camera: Array, stamps_ns: Array, poses: Array) -> Array:
    """Return the poses (N, 4, 4) of any frames in the map, blending the corrections of the keyframes around each."""
    times = np.array([keyframe.stamp_ns for keyframe in keyframes])
    segments = np.array([keyframe.segment for keyframe in keyframes])
    before = np.maximum(np.searchsorted(times, stamps_ns, "right") - 1, 0)
    after = np.minimum(before + 1, len(times) - 1)
    after = np.where(segments[before] == segments[after], after, before)
    moves = similarities(keyframes, map_from_camera)
    start, end = rigid(moves[before] @ poses), rigid(moves[after] @ poses)
    share = np.clip((stamps_ns - times[before]) / np.maximum(times[after] - times[before], 1), 0, 1)
    return start @ se3_exp(share[:, None] * se3_log(invert(start) @ end))
