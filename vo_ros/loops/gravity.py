"""Gravity in the map. An IMU's first idea of it is degrees off, so what was noted early is revised."""

from itertools import takewhile

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.keyframe import Keyframe
from vo_ros.loops.similarity import rigid

#: Over this time an IMU settles, and the odometry's world drifts by far less than that.
_SETTLING_NS = 5_000_000_000


class GravityNotes:
    """Passes the odometry's newest gravity on to an atlas."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._given = atlas, bool(atlas.down.any())
        self._first_ns: int | None = None

    def revise_keyframes(self, view: Keyframe, since_ns: int) -> None:
        """While it settles, give a view's gravity to the keyframes since the odometry's last reset."""
        if not view.down.any():
            return
        self._first_ns = view.stamp_ns if self._first_ns is None else self._first_ns
        if not self._is_settling(view):
            return
        down = view.world_from_camera[:3, :3] @ view.down
        for each in takewhile(lambda k: k.run == view.run and k.stamp_ns >= since_ns, reversed(self._atlas.keyframes)):
            each.down = down @ each.world_from_camera[:3, :3]

    def revise_map(self, view: Keyframe, map_from_view: Array, has_loops: bool) -> None:
        """Give a view's gravity to a map that came without. Once it has settled and a loop relies on it, it stays."""
        if not self._given and view.down.any() and (not has_loops or self._is_settling(view)):
            self._atlas.down = rigid(map_from_view)[:3, :3] @ view.down

    def _is_settling(self, view: Keyframe) -> bool:
        return self._first_ns is None or view.stamp_ns - self._first_ns < _SETTLING_NS
