"""The TF tree as others publish it."""

from collections.abc import Callable
from typing import Any

from rclpy.time import Time

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.messages.transforms import ancestors, pose_from_message


class TfBuffer:
    """A tf2 buffer that also knows each frame's parent. With `tf2` None it stays empty."""

    def __init__(self, node: Any, tf2: Any) -> None:
        self._tf2 = tf2
        self.parents: dict[str, str] = {}
        #: Rises with every link that is taken.
        self.version = 0
        #: Tells the links to leave out, which are the node's own.
        self.ignores: Callable[[Any], bool] = lambda link: False
        if tf2 is not None:
            self._buffer = tf2.Buffer()
            self._listener = tf2.TransformListener(self, node)

    def set_transform(self, link: Any, authority: str) -> None:
        """Take a link from /tf, for the listener."""
        self._take(self._buffer.set_transform, link, authority)

    def set_transform_static(self, link: Any, authority: str) -> None:
        """Take a link from /tf_static, for the listener."""
        self._take(self._buffer.set_transform_static, link, authority)

    def forget_history(self) -> None:
        """Call when time jumps back, or tf2 would refuse the new transforms as old."""
        if self._tf2 is not None:
            self._buffer.clear()

    def chain(self, frame: str, *world_frames: str) -> list[str]:
        """Return a frame and the robot's frames above it, nearest first. REP 105's world-fixed frames end it."""
        chain = ancestors(self.parents, frame)
        for index, name in enumerate(chain[1:], 1):
            if name in world_frames or name.endswith("odom") or name.rpartition("/")[2] in ("map", "earth"):
                return chain[:index]
        return chain

    def lookup(self, target: str, source: str) -> "Array | None":
        """Return the latest `target_from_source`, or None if nothing joins the two."""
        if self._tf2 is None:
            return None
        try:
            return pose_from_message(self._buffer.lookup_transform(target, source, Time()).transform)
        except (self._tf2.TransformException, InputError):
            return None

    def _take(self, store: Callable[[Any, str], None], link: Any, authority: str) -> None:
        if not self.ignores(link):
            store(link, authority)
            self.parents[link.child_frame_id.lstrip("/")] = link.header.frame_id.lstrip("/")
            self.version += 1
