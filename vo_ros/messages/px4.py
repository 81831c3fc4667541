"""Odometry as PX4 takes it: px4_msgs/VehicleOdometry, whose frames point forward, right and down."""

from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.rotation import quaternion_from_matrix

#: Takes forward-left-up to forward-right-down, and back.
_FLIP = np.array([1.0, -1, -1])
_POSE_FRAME_FRD, _VELOCITY_FRAME_BODY_FRD = 2, 3


def vehicle_odometry_fields(
    stamp_ns: int, pose: Array, pose_covariance: Array, twist: Array, twist_covariance: Array, resets: int
) -> dict[str, Any]:
    """Return all but `timestamp`, for what nav_msgs/Odometry holds. The pose's frame must have z against gravity."""
    rotation = pose[:3, :3]
    vectors = {
        "position": _FLIP * pose[:3, 3],
        "q": np.roll(quaternion_from_matrix(_FLIP[:, None] * rotation * _FLIP), 1),  # w comes first
        "velocity": _FLIP * twist[:3],
        "angular_velocity": _FLIP * twist[3:],
        "position_variance": pose_covariance.diagonal()[:3],
        # ROS gives it about the fixed axes, and PX4 about the body's.
        "orientation_variance": (rotation.T @ pose_covariance[3:, 3:] @ rotation).diagonal(),
        "velocity_variance": twist_covariance.diagonal()[:3],
    }
    return {
        "timestamp_sample": stamp_ns // 1000,
        "pose_frame": _POSE_FRAME_FRD,  # and not NED, as nothing here knows north
        "velocity_frame": _VELOCITY_FRAME_BODY_FRD,
        "reset_counter": resets % 256,
        **{name: values.astype(np.float32) for name, values in vectors.items()},
    }
