"""Kalibr's camera chains, and EuRoC's sensor.yaml, which holds one camera in nearly the same words."""

from typing import Any

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.values import Wanted, camera, numbers, pose


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys are one of these formats'."""
    return "cam0" in keys or "intrinsics" in keys


def parse(keys: dict[str, Any], right: dict[str, Any] | None, wanted: Wanted) -> Rig:
    """Return the rig of two neighbours in a chain, or of two sensor files."""
    if "cam0" in keys:
        first = wanted.first if f"cam{wanted.first}" in keys else 0
        keys, right = keys[f"cam{first}"], keys.get(f"cam{first + 1}")
    if right is None or not wanted.stereo:
        return Rig(_camera(keys, wanted))
    cameras = _camera(keys, wanted), _camera(right, wanted)
    if "T_cn_cnm1" in right:
        return Rig(*cameras, pose(right, "T_cn_cnm1"))
    return Rig(*cameras, invert(_body_from_camera(right)) @ _body_from_camera(keys))


def _camera(keys: Any, wanted: Wanted) -> Camera:
    if not isinstance(keys, dict):
        raise InputError("a camera of the chain has no keys below it; check the indentation")
    if (model := str(keys.get("camera_model", "pinhole"))).lower() != "pinhole":
        raise InputError(f"camera model '{model}' is not supported; calibrate as pinhole-radtan or pinhole-equi")
    size = numbers(keys, "resolution", 2) if "resolution" in keys else wanted.size
    name = "distortion_coefficients" if "distortion_coefficients" in keys else "distortion_coeffs"
    lens = keys.get("distortion_model", "none")
    distortion = numbers(keys, name) if name in keys or lens != "none" else ()
    return camera(size, numbers(keys, "intrinsics", 4), lens, distortion)


def _body_from_camera(keys: dict[str, Any]) -> Array:
    for name in ("T_BS", "T_imu_cam"):
        if name in keys:
            return pose(keys, name)
    if "T_cam_imu" in keys:
        return invert(pose(keys, "T_cam_imu"))
    raise InputError("nothing places the second camera; add T_cn_cnm1, or T_cam_imu or T_BS to both")
