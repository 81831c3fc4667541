"""Timed poses, and the files that hold them."""

from dataclasses import dataclass

from vo_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Camera poses in order of time."""

    #: (N,) int64.
    stamps_ns: Array
    #: (N, 4, 4) `world_from_camera`.
    poses: Array
    #: False where only positions are known, as with GPS.
    has_rotation: bool = True
