"""The TF tree as others publish it."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time import Time

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.messages.frame_tree import ancestors
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.nodes.odometry.inputs.readers import read_or_warn

#: A link that is this much older than the one before it shows that time has gone back.
_STEP_BACK_NS = 500_000_000
#: As tf2_ros's listener has them.
_DEPTH, _AUTHORITY = 100, "default_authority"


class TfBuffer:
    """A tf2 buffer that also knows each frame's parent. With `tf2` None it stays empty."""

    def __init__(self, node: Any, tf2: Any) -> None:
        self._node, self._tf2 = node, tf2
        self.parents: dict[str, str] = {}
        #: Rises with every link that is taken.
        self.version = 0
        #: Tells the links to leave out, which are the node's own.
        self.ignores: Callable[[Any], bool] = lambda link: False
        #: The node's own latest messages on /tf, serialised, which need no parsing when they come back.
        self.echoes: deque[bytes] = deque(maxlen=8)
        #: Whether /tf has held nothing but those.
        self._alone = tf2 is not None
        self._newest: dict[str, Any] = {}
        self._changed = threading.Condition()
        if tf2 is not None:
            from tf2_msgs.msg import TFMessage

            self._buffer, self._kind, self._logger = tf2.Buffer(), TFMessage, node.get_logger()
            latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._moving = node.create_subscription(TFMessage, "/tf", self._on_moving, _DEPTH, raw=True)
            node.create_subscription(TFMessage, "/tf_static", self._on_static, latched)

    def set_transform(self, link: Any, authority: str) -> None:
        """Take a link from /tf."""
        self._take(self._store_moving, link, authority)

    def set_transform_static(self, link: Any, authority: str) -> None:
        """Take a link from /tf_static."""
        self._newest.pop(link.child_frame_id, None)
        self._take(self._buffer.set_transform_static, link, authority)

    def poll(self) -> None:
        """Take what waits on /tf, which wakes nobody until another node speaks there. For the executor's thread."""
        if self._alone:
            self._node.polled.add(self._moving)
            for _ in range(_DEPTH):
                if (taken := self._moving.handle.take_message(self._kind, True)) is None:
                    break
                self._on_moving(taken[0])
            if not self._alone:
                self._node.polled.discard(self._moving)

    def chain(self, frame: str, *world_frames: str) -> list[str]:
        """Return a frame and the robot's frames above it, nearest first. REP 105's world-fixed frames end it."""
        chain = ancestors(self.parents, frame)
        for index, name in enumerate(chain[1:], 1):
            if name in world_frames or name.endswith("odom") or name.rpartition("/")[2] in ("map", "earth"):
                return chain[:index]
        return chain

    def lookup(self, target: str, source: str) -> "Array | None":
        """Return the latest `target_from_source`, or None if nothing joins the two."""
        return self.stamped(target, source, 0)[0]

    def stamped(self, target: str, source: str, stamp: int) -> "tuple[Array | None, int]":
        """Return `target_from_source` at a stamp, or for 0 the latest, with its stamp, which is 0 if it is static."""
        if self._tf2 is None:
            return None, 0
        try:
            with self._changed:
                link = self._buffer.lookup_transform(target, source, Time(nanoseconds=max(stamp, 0)))
            return pose_from_message(link.transform), stamp_ns(link)
        except (self._tf2.TransformException, InputError):
            return None, 0

    def wait_for(self, target: str, source: str, stamp: int, seconds: float) -> None:
        """Wait until the links between two frames reach a stamp. Not for the executor's thread, which brings them."""
        with self._changed:
            self._changed.wait_for(lambda: self.stamped(target, source, 0)[1] >= stamp, seconds)

    def _on_moving(self, data: bytes) -> None:
        if data not in tuple(self.echoes):  # a copy, as the tracking thread adds to it
            self._alone = False
            message = read_or_warn(partial(deserialize_message, message_type=self._kind), data, "/tf", self._logger)
            for link in message.transforms if message else ():
                self.set_transform(link, _AUTHORITY)

    def _on_static(self, message: Any) -> None:
        for link in message.transforms:
            self.set_transform_static(link, _AUTHORITY)

    def _take(self, store: Callable[[Any, str], None], link: Any, authority: str) -> None:
        if not self.ignores(link):
            with self._changed:
                store(link, authority)
                self.parents[link.child_frame_id.lstrip("/")] = link.header.frame_id.lstrip("/")
                self.version += 1
                self._changed.notify_all()

    def _store_moving(self, link: Any, authority: str) -> None:
        before, self._newest[link.child_frame_id] = self._newest.get(link.child_frame_id, link), link
        links = [link]
        if stamp_ns(before) - stamp_ns(link) > _STEP_BACK_NS:
            # tf2 would refuse it as old, and can only forget all links at once.
            self._buffer.clear()
            links = list(self._newest.values())
        for each in links:
            self._buffer.set_transform(each, authority)
