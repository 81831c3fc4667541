"""What the settings say of an IMU, laid over what TF or a recording says."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion, quaternion_from_matrix
from vo_ros.odometry.config import Config
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.recordings.calibration.imu import read_imu_calibration

#: The value of `imu_mount` that sets every stated mount aside.
_UNKNOWN = "unknown"


@dataclass(frozen=True)
class ImuSettings:
    """The `imu_*` settings, with those of their calibration file below them."""

    given: ImuCalibration
    finds_mount: bool

    @classmethod
    def of(cls, config: Config) -> "ImuSettings":
        """Read the settings and their file."""
        from_file = ImuCalibration()
        if config.imu_calibration:
            with naming("imu_calibration"):
                from_file = read_imu_calibration(Path(config.imu_calibration).expanduser())
        finds_mount = config.imu_mount == _UNKNOWN
        keys = ImuCalibration(
            _mount(config.imu_mount) if config.imu_mount and not finds_mount else None,
            config.imu_time_offset_s,
            config.imu_gyro_noise,
            config.imu_accel_noise,
            config.imu_gyro_walk,
            config.imu_accel_walk,
        )
        return cls(_overlaid(from_file, keys), finds_mount)

    def over(self, own: ImuCalibration) -> ImuCalibration:
        """Return the calibration to use, given the one that came with the samples."""
        calibration = _overlaid(own, self.given)
        return replace(calibration, camera_from_imu=None) if self.finds_mount else calibration


def as_settings(state: InertialState) -> dict[str, str]:
    """Return the settings that start a later run from this state's mount and time offset."""
    numbers = *state.camera_from_imu[:3, 3], *quaternion_from_matrix(state.camera_from_imu[:3, :3])
    mount = ",".join(f"{round(number, 4) + 0.0:g}" for number in numbers)
    return {"imu_mount": mount, "imu_time_offset_s": f"{state.time_offset_s:.4f}"}


def _overlaid(below: ImuCalibration, above: ImuCalibration) -> ImuCalibration:
    """None and 0 leave the value below."""
    return replace(below, **{name: value for name, value in vars(above).items() if np.any(value)})


def _mount(text: str) -> Array:
    listed = text.rpartition("[")[2].partition("]")[0]  # a YAML list arrives as its text
    try:
        values = np.array(re.findall(r"[^\s,'\"]+", listed), float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != 7 or not np.isfinite(values).all() or abs(np.linalg.norm(values[3:]) - 1) > 0.01:
        raise InputError(
            f"imu_mount={text} cannot be read; give x,y,z,qx,qy,qz,qw in metres and with a unit quaternion, "
            f"or {_UNKNOWN} to find the rotation from the motion"
        )
    return make_pose(matrix_from_quaternion(values[3:]), values[:3])
