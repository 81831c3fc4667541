"""Our arrays as rclpy messages."""

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, TransformStamped, Vector3
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, PointCloud2, PointField
from std_msgs.msg import Header

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import quaternion_from_matrix
from vo_ros.messages.images import compressed_fields, image_fields
from vo_ros.messages.imu import NO_ORIENTATION

_CLOUD_FIELDS = [
    PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
    for index, name in enumerate(("x", "y", "z", "intensity"))
]


def header(stamp_ns: int, frame: str) -> Any:
    """Return a Header."""
    seconds, nanoseconds = divmod(int(stamp_ns), 1_000_000_000)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def xyz(kind: type, values: Array) -> Any:
    """Return a Point, a Vector3 or a Quaternion."""
    return kind(**dict(zip("xyzw", values.tolist(), strict=False)))


def pose_message(stamp_ns: int, frame: str, pose: Array) -> Any:
    """Return the PoseStamped of a 4x4 matrix."""
    return PoseStamped(header=header(stamp_ns, frame), pose=_pose(pose))


def transform_message(stamp_ns: int, parent: str, child: str, parent_from_child: Array) -> Any:
    """Return the TransformStamped of a 4x4 matrix."""
    transform = Transform(translation=xyz(Vector3, parent_from_child[:3, 3]), rotation=_quaternion(parent_from_child))
    return TransformStamped(header=header(stamp_ns, parent), child_frame_id=child, transform=transform)


def cloud_message(head: Any, points: Array, intensities: Array) -> Any:
    """Return the PointCloud2 of points (N, 3) and their grey values (N,)."""
    rows = np.column_stack([points, intensities]).astype("<f4")
    rows = rows[np.isfinite(rows).all(1)]
    sizes = {"height": 1, "width": len(rows), "point_step": 16, "row_step": 16 * len(rows)}
    return PointCloud2(header=head, fields=_CLOUD_FIELDS, is_dense=True, data=_bytes(rows), **sizes)


def image_message(head: Any, pixels: Array, compressed: bool = False) -> Any:
    """Return the Image or CompressedImage of grey or BGR pixels, or of float32 metres."""
    fields = compressed_fields(pixels) if compressed else image_fields(pixels)
    return (CompressedImage if compressed else Image)(header=head, **{**fields, "data": _bytes(fields["data"])})


def info_message(head: Any, fields: dict[str, Any]) -> Any:
    """Return the CameraInfo of one camera's `info_fields`."""
    return CameraInfo(header=head, **{**fields, "d": fields["d"].tolist()})


def imu_message(head: Any, angular_velocity: Array, acceleration: Array) -> Any:
    """Return the Imu of one sample, without an orientation."""
    turn, force = (xyz(Vector3, values.astype(float)) for values in (angular_velocity, acceleration))
    return Imu(header=head, orientation_covariance=NO_ORIENTATION, angular_velocity=turn, linear_acceleration=force)


def _pose(pose: Array) -> Any:
    return Pose(position=xyz(Point, pose[:3, 3]), orientation=_quaternion(pose))


def _quaternion(pose: Array) -> Any:
    return xyz(Quaternion, quaternion_from_matrix(pose[:3, :3]))


def _bytes(values: Array) -> "array.array[int]":
    # From anything but an array.array, rclpy checks every element.
    return array.array("B", values.tobytes())
