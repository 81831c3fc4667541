"""This run's way through the map. Most of its views are not kept, so each is held from a keyframe that is."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.maps.belief import Belief


@dataclass(eq=False)
class Waypoint:
    """A view without its image. The fields are `Keyframe`'s and `Belief`'s."""

    stamp_ns: int
    world_from_camera: Array
    segment: int
    anchor: int
    anchor_from_view: Array


class Trail:
    """Waypoints in order of time. When they are too many, every second one goes."""

    def __init__(self, most: int) -> None:
        self.waypoints: list[Waypoint] = []
        self._most = most

    def add(self, belief: Belief, resets: int) -> None:
        """Take the newest view, in place of an earlier belief about it."""
        view = belief.view
        if self.waypoints and self.waypoints[-1].stamp_ns == view.stamp_ns:
            self.waypoints.pop()
        if len(self.waypoints) >= self._most:
            del self.waypoints[1::2]
        self.waypoints.append(
            Waypoint(view.stamp_ns, view.world_from_camera, resets, belief.anchor, belief.anchor_from_view)
        )

    def poses(self, poses: Array) -> Array:
        """Return the waypoints' similarities (W, 4, 4) in the map, given the graph's (K, 4, 4)."""
        offsets = np.array([each.anchor_from_view for each in self.waypoints]).reshape(-1, 4, 4)
        return poses[[each.anchor for each in self.waypoints]] @ offsets

    def hand_over(self, heirs: Array, heir_from_anchor: Array) -> None:
        """Hold the waypoints from other keyframes, given for each old number the new one (K,) and the motion."""
        for each in self.waypoints:
            each.anchor_from_view = heir_from_anchor[each.anchor] @ each.anchor_from_view
            each.anchor = int(heirs[each.anchor])
