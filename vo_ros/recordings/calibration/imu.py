"""An IMU's mount, clock and noise, from the files of Kalibr, EuRoC, ORB-SLAM3, VINS and Basalt."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.errors import InputError, naming
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration import basalt, kalibr
from vo_ros.recordings.calibration.values import named_numbers, numbers, pose, rigid
from vo_ros.recordings.text import WrongFormat, read_yaml

Keys = dict[str, Any]
#: The four noises as `ImuCalibration` and each format name them.
_FIELDS = ("gyro_noise", "accel_noise", "gyro_walk", "accel_walk")
_KALIBR = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
)
_ORB_SLAM = ("IMU.NoiseGyro", "IMU.NoiseAcc", "IMU.GyroWalk", "IMU.AccWalk")
_VINS = ("gyr_n", "acc_n", "gyr_w", "acc_w")
_BASALT = ("gyro_noise_std", "accel_noise_std", "gyro_bias_std", "accel_bias_std")
_FORMATS = (
    "Kalibr's camchain-imucam.yaml or imu.yaml, EuRoC's imu0/sensor.yaml, ORB-SLAM3's inertial settings, "
    "a VINS config with an IMU, or Basalt's JSON"
)


def read_imu_calibration(path: Path, *, rate_hz: float | None = None) -> ImuCalibration:
    """Return what a file says of the IMU. The camera is the left one's optical frame, before any rectification.

    VINS gives the noise of one sample and no rate, so its densities stay None unless `rate_hz` is the IMU's rate.
    """
    try:
        keys = read_yaml(path)
    except WrongFormat as error:
        raise InputError(f"{error} (an IMU's calibration is {_FORMATS})") from None
    with naming(path):
        found = _parse(keys, path, rate_hz)
    if found is None or (found.camera_from_imu is None and all(getattr(found, name) is None for name in _FIELDS)):
        raise InputError(f"{path} gives neither an IMU's place nor its noise; give {_FORMATS}")
    return found


def _parse(keys: Keys, path: Path, rate_hz: float | None) -> ImuCalibration | None:
    if basalt.recognises(keys):
        return _basalt(keys["value0"])
    if isinstance(keys.get("cam0"), dict):
        return _chain(keys, path)
    if {"IMU.T_b_c1", "Tbc", *_ORB_SLAM} & set(keys):
        return _orb_slam(keys)
    if {"body_T_cam0", "extrinsicRotation", *_VINS} & set(keys):
        return _vins(keys, rate_hz)
    return None if "intrinsics" in keys else _sensor(keys, path)


def _noises(keys: Keys, names: Sequence[str], gain: float = 1.0) -> dict[str, Any]:
    """Return the noises that the keys hold. Of one for each axis, the largest counts."""
    noises = {}
    for field, name in zip(_FIELDS, names, strict=True):
        values = numbers(keys, name, 1, 3) if name in keys else np.zeros(1)
        if values.min() < 0:
            raise InputError(f"{name} is negative; give a standard deviation")
        noises[field] = float(values.max()) * gain or None  # templates hold zeros for what was never measured
    return noises


def _offset(keys: Keys, name: str) -> float:
    return float(named_numbers(keys, [name], missing=0.0)[0])


def _kalibr_noises(keys: Keys) -> dict[str, Any]:
    """Kalibr reads them from the top level, and writes them below `imu0`."""
    return _noises(keys["imu0"] if isinstance(keys.get("imu0"), dict) else keys, _KALIBR)


def _chain(keys: Keys, path: Path) -> ImuCalibration | None:
    """The noise is in the IMU's file beside the chain, if there is one."""
    left = keys["cam0"]
    if not {"T_cam_imu", "T_imu_cam"} & set(left):
        return None
    found = ImuCalibration(invert(kalibr.body_from_camera(left)), _offset(left, "timeshift_cam_imu"))
    names = path.name.replace("camchain-imucam", "imu"), path.name.replace("imucam", "imu"), "imu.yaml"
    twin = next((path.with_name(name) for name in names if name != path.name and path.with_name(name).is_file()), None)
    noises = read_yaml(twin) if twin else keys
    with naming(twin or "imu0"):
        return replace(found, **_kalibr_noises(noises))


def _sensor(keys: Keys, path: Path) -> ImuCalibration:
    """EuRoC's file places the IMU on the body, as cam0's does the camera. Kalibr's imu.yaml has the noise alone."""
    found = ImuCalibration(**_kalibr_noises(keys))
    camera_file = path.absolute().parent.parent / "cam0" / "sensor.yaml"
    if "T_BS" not in keys or keys.get("sensor_type", "imu") != "imu" or not camera_file.is_file():
        return found
    camera_keys = read_yaml(camera_file)
    with naming(camera_file):
        camera_from_body = invert(pose(camera_keys, "T_BS"))
    return replace(found, camera_from_imu=camera_from_body @ pose(keys, "T_BS"))


def _orb_slam(keys: Keys) -> ImuCalibration:
    name = next((name for name in ("IMU.T_b_c1", "Tbc") if name in keys), None)
    return ImuCalibration(invert(pose(keys, name)) if name else None, **_noises(keys, _ORB_SLAM))


def _vins(keys: Keys, rate_hz: float | None) -> ImuCalibration | None:
    if keys.get("imu") == "0":  # the body is then any frame
        return None
    mount = None
    if keys.get("estimate_extrinsic") != "2":  # which declares the file's mount unknown
        if "extrinsicRotation" in keys:
            parts = numbers(keys, "extrinsicRotation", 9), numbers(keys, "extrinsicTranslation", 3)
            mount = invert(rigid("extrinsicRotation", *parts))
        else:
            mount = invert(pose(keys, "body_T_cam0"))
    noises = _noises(keys, _VINS, 1 / math.sqrt(rate_hz)) if rate_hz else {}
    return ImuCalibration(mount, _offset(keys, "td"), **noises)


def _basalt(keys: Keys) -> ImuCalibration:
    mount = invert(basalt.imu_from_camera(keys, 0))
    # A calibration of the cameras alone takes the first one for the IMU.
    known = not np.allclose(mount, np.eye(4), rtol=0, atol=1e-12)
    return ImuCalibration(mount if known else None, _offset(keys, "cam_time_offset_ns") / 1e9, **_noises(keys, _BASALT))
