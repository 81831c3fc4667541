"""sensor_msgs/Imu, and the std_msgs/Float64MultiArray in which the player and bags keep an IMU's clock and noise."""

import math
from collections.abc import Sequence
from typing import Any

from vo_ros.errors import InputError
from vo_ros.geometry.imu import ImuCalibration

#: A new odometry gets the samples from this long before its first frame, live and offline alike.
LEAD_NS = 1_000_000_000
#: An orientation's covariance that starts with -1 says that there is no orientation.
NO_ORIENTATION = (-1.0, *[0.0] * 8)
_INFO = ("time_offset_s", "gyro_noise", "accel_noise", "gyro_walk", "accel_walk")


def readings(message: Any) -> tuple[float, ...]:
    """Return an Imu's angular velocity and then its acceleration."""
    turn, force = message.angular_velocity, message.linear_acceleration
    return turn.x, turn.y, turn.z, force.x, force.y, force.z


def imu_info_topic(imu_topic: str) -> str:
    """Return the topic that holds what is known of an IMU, beyond its mount."""
    return f"{imu_topic}/info"


def imu_info_values(calibration: ImuCalibration) -> list[float]:
    """Return the time offset and the four noises, with 0 for unknown."""
    return [float(getattr(calibration, name) or 0) for name in _INFO]


def calibration_from_info(values: Sequence[float]) -> ImuCalibration:
    """Undo `imu_info_values`."""
    if len(values) != len(_INFO) or not all(map(math.isfinite, values)) or min(values[1:]) < 0:
        raise InputError(f"it does not hold an IMU's calibration; send {', '.join(_INFO)}, with 0 for unknown")
    return ImuCalibration(None, float(values[0]), *(float(value) or None for value in values[1:]))
