"""Serialised messages as objects, each type in its cheapest way."""

from collections.abc import Callable
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, Image, Imu

from vo_ros.messages import cdr

_REPEAT_S = 15.0


def reader_for(kind: type) -> Callable[[bytes], Any] | None:
    """Return a function from one topic's serialised messages to objects, or None where rclpy does as well."""
    if kind is CameraInfo:
        return _Calibrations().read
    read = {Image: cdr.read_image, Imu: cdr.read_imu}.get(kind)
    return None if read is None else lambda data: read(data) or deserialize_message(data, kind)


def read_or_warn(read: Callable[[bytes], Any], data: bytes, topic: str, logger: Any) -> Any:
    """Return what `read` makes of a serialised message or, with a warning, None."""
    try:
        return read(data)
    except (RuntimeError, ValueError, MemoryError):
        logger.warning(
            f"{topic}: a message is skipped, as it is truncated or of another type; "
            "check the publisher, and that it runs the same ROS release",
            throttle_duration_sec=_REPEAT_S,
        )
        return None


class _Calibrations:
    """Gives the same CameraInfo, with its first stamp, for as long as nothing else in it changes."""

    def __init__(self) -> None:
        self._content: bytes | None = None
        self._message: Any = None

    def read(self, data: bytes) -> Any:
        if (content := data[cdr.AFTER_STAMP :]) != self._content:
            self._message, self._content = deserialize_message(data, CameraInfo), content
        return self._message
