"""The part of tf2_ros that the nodes use, under its names."""

import threading
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from vo_ros.messages.frame_tree import FrameTree
from vo_ros.nodes.runtime.rclpy_messages import transform_message

_QOS = QoSProfile(depth=100)
_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TransformException(Exception):
    """Two frames are not joined, or not at that time."""


class Buffer:
    """The TF tree."""

    def __init__(self) -> None:
        self._tree, self._lock = FrameTree(), threading.Lock()

    def set_transform(self, link: Any, _authority: str) -> None:
        with self._lock:
            self._tree.add(link, static=False)

    def set_transform_static(self, link: Any, _authority: str) -> None:
        with self._lock:
            self._tree.add(link)

    def clear(self) -> None:
        with self._lock:
            self._tree.forget_moving()

    def lookup_transform(self, target: str, source: str, time: Any) -> Any:
        with self._lock:
            pose = self._tree.lookup(target, source, time.nanoseconds)
            stamp = time.nanoseconds or self._tree.newest_ns(target, source)
        if pose is None:
            raise TransformException(f"no transform joins {target} and {source}")
        return transform_message(stamp, target, source, pose)


class TransformBroadcaster:
    """Publishes on /tf."""

    _topic, _qos = "/tf", _QOS

    def __init__(self, node: Any) -> None:
        self.pub_tf = node.create_publisher(TFMessage, self._topic, self._qos)

    def sendTransform(self, links: list[Any]) -> None:
        self.pub_tf.publish(TFMessage(transforms=links))


class StaticTransformBroadcaster(TransformBroadcaster):
    """Publishes on /tf_static, latched."""

    _topic, _qos = "/tf_static", _STATIC_QOS
