"""The messages of every frame, read from and written as little-endian CDR, which is what DDS carries.

rclpy copies an image's pixels twice and makes a Python object of every nested field. These do neither.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import quaternion_from_matrix

#: Fields are aligned to their own size, counted from the end of these four bytes.
_ENCAPSULATION = b"\x00\x01\x00\x00"
#: Where the frame's name starts, in a message that starts with a header.
AFTER_STAMP = 12
_STAMP, _COUNT, _SIZE, _POSE = map(struct.Struct, ("<iI", "<I", "<II", "<7d"))
#: An Imu after its header: the angular velocity and the acceleration, without the orientation and the covariances.
_READINGS = struct.Struct("<104x3d72x3d72x")


class Stamp(NamedTuple):
    """A builtin_interfaces/Time."""

    sec: int
    nanosec: int


class Header(NamedTuple):
    """A std_msgs/Header."""

    stamp: Stamp
    frame_id: str


class Image(NamedTuple):
    """A sensor_msgs/Image whose `data` is a view of the serialised message."""

    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: memoryview


class Vector(NamedTuple):
    """A geometry_msgs/Vector3."""

    x: float
    y: float
    z: float


class Imu(NamedTuple):
    """What the odometry uses of a sensor_msgs/Imu."""

    header: Header
    angular_velocity: Vector
    linear_acceleration: Vector


def read_image(data: bytes) -> Image | None:
    """Return a serialised Image, or None if it is in another encoding than ours or ends before its pixels."""
    try:
        header, at = _read_header(data)
        at += -at % 4
        height, width = _SIZE.unpack_from(data, at)
        encoding, flag_at = _read_text(data, at + 8)
        at = flag_at + 4 - flag_at % 4
        step, length = _SIZE.unpack_from(data, at)
    except (struct.error, ValueError):
        return None
    return Image(header, height, width, encoding, data[flag_at], step, memoryview(data)[at + 8 : at + 8 + length])


def read_imu(data: bytes) -> Imu | None:
    """Return a serialised Imu, or None if it is in another encoding than ours or cut short."""
    try:
        header, at = _read_header(data)
        values = _READINGS.unpack_from(data, at + (4 - at) % 8)
    except (struct.error, ValueError):
        return None
    return Imu(header, Vector(*values[:3]), Vector(*values[3:]))


def header_bytes(stamp: Any, frame: str) -> bytes:
    """Return a serialised Header."""
    return bytes(_add_text(bytearray(_ENCAPSULATION + _STAMP.pack(stamp.sec, stamp.nanosec)), frame))


def odometry_bytes(
    stamp_ns: int, parent: str, child: str, pose: Array, pose_covariance: Array, twist: Array, twist_covariance: Array
) -> bytes:
    """Return the serialised Odometry of a pose (4, 4) and a twist (6,), each with its covariance (6, 6)."""
    data = _add_link(bytearray(_ENCAPSULATION), stamp_ns, parent, child, pose)
    for values in (pose_covariance, twist, twist_covariance):
        data += values.astype("<f8", copy=False).tobytes()
    return bytes(data)


def transforms_bytes(stamp_ns: int, links: Sequence[tuple[str, str, Array]]) -> bytes:
    """Return the serialised TFMessage of some links, each a parent, a child and `parent_from_child` (4, 4)."""
    data = bytearray(_ENCAPSULATION + _COUNT.pack(len(links)))
    for link in links:
        _add_link(data, stamp_ns, *link)
    return bytes(data)


def _read_header(data: bytes) -> tuple[Header, int]:
    if not data.startswith(_ENCAPSULATION[:2]):
        raise ValueError("not little-endian CDR")
    frame, end = _read_text(data, AFTER_STAMP)
    return Header(Stamp(*_STAMP.unpack_from(data, 4)), frame), end


def _read_text(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + _COUNT.unpack_from(data, at)[0]
    return data[at + 4 : end].partition(b"\0")[0].decode(errors="replace"), end


def _add_text(data: bytearray, text: str) -> bytearray:
    encoded = text.encode() + b"\0"
    data += bytes(-len(data) % 4) + _COUNT.pack(len(encoded)) + encoded
    return data


def _add_link(data: bytearray, stamp_ns: int, parent: str, child: str, pose: Array) -> bytearray:
    """A TransformStamped, which is also how an Odometry starts."""
    data += _STAMP.pack(*divmod(int(stamp_ns), 1_000_000_000))
    _add_text(_add_text(data, parent), child)
    data += bytes((4 - len(data)) % 8)
    data += _POSE.pack(*pose[:3, 3].tolist(), *quaternion_from_matrix(pose[:3, :3]).tolist())
    return data
