"""The TF tree, with a few seconds of each moving link's history."""

from bisect import bisect_left
from operator import itemgetter
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.messages.transforms import pose_from_message, stamp_ns

#: As in tf2.
_HISTORY_NS = 10_000_000_000
_STAMP = itemgetter(0)


def ancestors(parents: dict[str, str], frame: str) -> list[str]:
    """Return a frame and those above it, nearest first, given each frame's parent. A cycle ends the list."""
    chain = [frame]
    while chain[-1] in parents and parents[chain[-1]] not in chain:
        chain.append(parents[chain[-1]])
    return chain


class FrameTree:
    """Each frame's transforms to its parent. As in tf2, the stamp 0 stands for the latest, and for any time."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._histories: dict[str, list[tuple[int, Any]]] = {}

    def add(self, link: Any, static: bool = True) -> None:
        """Take a TransformStamped."""
        child, parent = link.child_frame_id.lstrip("/"), link.header.frame_id.lstrip("/")
        stamp, history = 0 if static else stamp_ns(link), self._histories.get(child, [])
        if not (stamp and history and history[-1][0]) or parent != self._parents[child]:
            history = self._histories[child] = []
        self._parents[child], at = parent, bisect_left(history, stamp, key=_STAMP)
        history[at : at + (at < len(history) and history[at][0] == stamp)] = [(stamp, link.transform)]
        del history[: bisect_left(history, history[-1][0] - _HISTORY_NS, key=_STAMP)]

    def forget_moving(self) -> None:
        """Drop all but the static links."""
        for child in [child for child, history in self._histories.items() if history[-1][0]]:
            del self._histories[child], self._parents[child]

    def newest_ns(self, target: str, source: str) -> int:
        """Return the last stamp that all moving links between two frames have reached, or 0 if there are none."""
        stamps = (self._histories[frame][-1][0] for side in self._path(target, source) or () for frame in side)
        return min(filter(None, stamps), default=0)

    def lookup(self, target: str, source: str, stamp: int = 0) -> "Array | None":
        """Return `target_from_source`, interpolated, or None where valid transforms do not join the two then."""
        path, poses = self._path(target, source), [np.eye(4), np.eye(4)]
        for side, frames in enumerate(path or ()):
            for frame in frames:
                if (link := _link_at(self._histories[frame], stamp)) is None:
                    return None
                poses[side] = link @ poses[side]
        return None if path is None else invert(poses[0]) @ poses[1]

    def _path(self, target: str, source: str) -> list[list[str]] | None:
        """The frames from each of the two up to their common ancestor, without that."""
        chains = [ancestors(self._parents, frame.lstrip("/")) for frame in (target, source)]
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        return None if common is None else [chain[: chain.index(common)] for chain in chains]


def _link_at(history: list[tuple[int, Any]], stamp: int) -> "Array | None":
    try:
        if not stamp or history[-1][0] in (0, stamp):
            return pose_from_message(history[-1][1])
        if not history[0][0] <= stamp < history[-1][0]:
            return None
        at = bisect_left(history, stamp + 1, key=_STAMP)
        before, after = (pose_from_message(transform) for _, transform in history[at - 1 : at + 1])
    except InputError:
        return None
    share = (stamp - history[at - 1][0]) / (history[at][0] - history[at - 1][0])
    turn = so3_exp(share * so3_log(before[:3, :3].T @ after[:3, :3]))
    return make_pose(before[:3, :3] @ turn, before[:3, 3] + share * (after[:3, 3] - before[:3, 3]))
