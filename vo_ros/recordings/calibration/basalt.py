"""Basalt's calibration JSON."""

from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion
from vo_ros.recordings.calibration.values import Wanted, camera, named_numbers, numbers

#: For each `camera_type`: our model, and the names of the coefficients in our order.
_MODELS = {
    "pinhole": ("plumb_bob", ""),
    "pinhole-radtan8": ("plumb_bob", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "kb4": ("equidistant", "k1 k2 k3 k4"),
    "ds": ("double_sphere", "xi alpha"),
    "eucm": ("extended_unified", "alpha beta"),
    "ucm": ("extended_unified", "alpha"),
}


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys are this format's."""
    return isinstance(keys.get("value0"), dict) and bool({"intrinsics", "T_imu_cam"} & set(keys["value0"]))


def parse(keys: dict[str, Any], right: None, wanted: Wanted) -> Rig:
    """Return the rig of two neighbours among the cameras."""
    keys = keys["value0"]
    count = len(keys.get("intrinsics", ()))
    first = wanted.first if wanted.first < count else 0
    if not wanted.stereo or first + 1 >= count:
        return Rig(_camera(keys, first, wanted))
    right_from_left = invert(imu_from_camera(keys, first + 1)) @ imu_from_camera(keys, first)
    return Rig(_camera(keys, first, wanted), _camera(keys, first + 1, wanted), right_from_left)


def imu_from_camera(keys: dict[str, Any], index: int) -> Array:
    """Return a camera's 4x4 pose, from the keys below `value0`."""
    entry = _entry(keys, "T_imu_cam", index)
    with naming(f"T_imu_cam {index}"):
        values = named_numbers(entry, ("px", "py", "pz", "qx", "qy", "qz", "qw"))
        if not abs(np.linalg.norm(values[3:]) - 1) < 1e-2:
            raise InputError("the quaternion's length is not 1; check qx, qy, qz and qw")
    return make_pose(matrix_from_quaternion(values[3:]), values[:3])


def _entry(keys: dict[str, Any], name: str, index: int) -> Any:
    if not isinstance(keys.get(name), list) or index >= len(keys[name]):
        raise InputError(f"{name} has no entry for camera {index}; add it")
    return keys[name][index]


def _camera(keys: dict[str, Any], index: int, wanted: Wanted) -> Camera:
    entry = _entry(keys, "intrinsics", index)
    size = _entry(keys, "resolution", index) if keys.get("resolution") else None
    with naming(f"camera {index}"):
        kind = str(entry.get("camera_type", "")).strip().lower() if isinstance(entry, dict) else ""
        if kind not in _MODELS:
            raise InputError(f"camera_type '{kind}' is not supported; calibrate as {', '.join(_MODELS)}")
        model, names = _MODELS[kind]
        values = named_numbers(entry.get("intrinsics"), ["fx", "fy", "cx", "cy", *names.split()])
        distortion = [*values[4:], 1.0] if kind == "ucm" else values[4:]
        stated = wanted.size if size is None else numbers({"resolution": size}, "resolution", 2)
        return camera(stated, values[:4], model, distortion)
