"""Serialised messages as objects, each type in its cheapest way."""

from collections.abc import Callable
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image, Imu

from vo_ros.messages import cdr


def reader_for(kind: type) -> Callable[[bytes], Any] | None:
    """Return a function from one topic's serialised messages to objects, or None where rclpy does as well.

    The function raises RuntimeError for what is no message of that type.
    """
    if kind is CameraInfo:
        return _Calibrations().read
    read = {Image: cdr.read_image, Imu: cdr.read_imu}.get(kind)
    return None if read is None else lambda data: read(data) or deserialize_message(data, kind)


class _Calibrations:
    """Gives the same CameraInfo, with its first stamp, for as long as nothing else in it changes."""

    def __init__(self) -> None:
        self._content: bytes | None = None
        self._message: Any = None

    def read(self, data: bytes) -> Any:
        if (content := data[cdr.AFTER_STAMP :]) != self._content:
            self._message, self._content = deserialize_message(data, CameraInfo), content
        return self._message
