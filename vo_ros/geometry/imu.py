"""What is known beforehand of an IMU beside a camera."""

from dataclasses import dataclass

from vo_ros.arrays import Array


@dataclass(frozen=True)
class ImuCalibration:
    """The mount, the clock and the noise, each None where it is not known. Noises are continuous-time densities."""

    camera_from_imu: "Array | None" = None  # 4x4, into the left camera's optical frame
    time_offset_s: float = 0.0  # an image stamped t was exposed when the IMU's clock read t + time_offset_s
    gyro_noise: float | None = None  # rad/s/sqrt(Hz)
    accel_noise: float | None = None  # m/s^2/sqrt(Hz)
    gyro_walk: float | None = None  # rad/s^2/sqrt(Hz)
    accel_walk: float | None = None  # m/s^3/sqrt(Hz)
