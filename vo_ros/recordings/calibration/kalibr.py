"""Kalibr's camera chains, and EuRoC's sensor.yaml, which holds one camera in nearly the same words."""

from typing import Any

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.values import Wanted, camera, numbers, pose

#: For each `camera_model`: ours, and how many of its coefficients precede fx, fy, cx and cy in `intrinsics`.
_SPHERE_MODELS = {"omni": ("unified", 1), "ds": ("double_sphere", 2), "eucm": ("extended_unified", 2)}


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
    return Rig(*cameras, invert(body_from_camera(right)) @ body_from_camera(keys))


def _camera(keys: Any, wanted: Wanted) -> Camera:
    if not isinstance(keys, dict):
        raise InputError("a camera of the chain has no keys below it; check the indentation")
    if (kind := str(keys.get("camera_model", "pinhole")).lower()) not in ("pinhole", *_SPHERE_MODELS):
        raise InputError(f"camera model '{kind}' is not supported; calibrate as pinhole, {', '.join(_SPHERE_MODELS)}")
    size = numbers(keys, "resolution", 2) if "resolution" in keys else wanted.size
    name = "distortion_coefficients" if "distortion_coefficients" in keys else "distortion_coeffs"
    lens = keys.get("distortion_model", "none")
    distortion = numbers(keys, name) if name in keys or lens != "none" else ()
    if kind == "pinhole":
        return camera(size, numbers(keys, "intrinsics", 4), lens, distortion)
    if any(distortion) and not (kind == "omni" and str(lens).lower().startswith("rad")):
        raise InputError(
            f"camera model '{kind}' with distortion '{lens}' is not supported; "
            "calibrate as omni-radtan, omni-none, ds-none or eucm-none"
        )
    model, count = _SPHERE_MODELS[kind]
    intrinsics = numbers(keys, "intrinsics", count + 4)
    return camera(size, intrinsics[count:], model, [*intrinsics[:count], *distortion])


def body_from_camera(keys: dict[str, Any]) -> Array:
    """Return the 4x4 pose of one camera's keys. In a chain the body is the IMU."""
    for name in ("T_BS", "T_imu_cam"):
        if name in keys:
            return pose(keys, name)
    if "T_cam_imu" in keys:
        return invert(pose(keys, "T_cam_imu"))
    raise InputError("nothing places the second camera; add T_cn_cnm1, or T_cam_imu or T_BS to both")
