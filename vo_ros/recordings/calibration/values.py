"""What the calibration readers share: the request, and checked matrices, lenses and poses."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MODELS, Camera, stated_camera
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import nearest_rotation
from vo_ros.recordings.text import split_fields, to_number

Size = tuple[int, int]
_MODEL_NAMES = {
    **dict.fromkeys(("", "none", "pinhole", "radtan", "radial-tangential", "radial_tangential"), "plumb_bob"),
    **dict.fromkeys(("equi", "fisheye", "kannala_brandt"), "equidistant"),
}
_FORMATS = (
    "ROS YAML, a Kalibr chain, EuRoC's sensor.yaml, OpenCV FileStorage, ORB-SLAM2 or ORB-SLAM3 settings, a VINS config "
    "or camera file, Basalt's JSON, COLMAP's cameras.txt, KITTI, MRPT, a RobotCar model or a 3x3 matrix"
)


@dataclass(frozen=True)
class Wanted:
    """What a recording needs from a calibration file."""

    #: The images' width and height. Files that state none take this one.
    size: Size | None = None
    #: Whether to read the right camera too, if the file has one.
    stereo: bool = True
    #: Which of the file's cameras is the left one, counted from 0.
    first: int = 0
    #: Whether the images are rectified already, where the file describes both kinds. None takes the format's habit.
    rectified: bool | None = None


def unknown_format(path: Path, cause: str) -> InputError:
    """Return the error for a file of none of the formats."""
    return InputError(f"{path} is not a calibration that is known: {cause}; give {_FORMATS}")


def numbers(keys: Any, name: str, *counts: int) -> Array:
    """Return a key's numbers, flat: from text, a list, rows, or a matrix with `data`. `counts` are valid lengths."""
    if not isinstance(keys, dict) or name not in keys:
        raise InputError(f"{name} is missing; add it")
    values = np.array([to_number(word, name) for word in _words(keys[name])])
    if counts and len(values) not in counts:
        raise InputError(f"{name} has {len(values)} numbers; it takes {' or '.join(map(str, counts))}")
    return values


def named_numbers(keys: Any, names: Sequence[str], missing: float | None = None) -> Array:
    """Return the one number of each of some keys. They must all be there, unless `missing` stands in."""
    return np.array([numbers(keys, name, 1)[0] if missing is None or name in keys else missing for name in names])


def image_size(keys: dict[str, Any], width: str, height: str, wanted: Wanted) -> "Array | Size | None":
    """Return the size that two keys state, or else the images'."""
    return named_numbers(keys, (width, height)) if width in keys or height in keys else wanted.size


def camera(size: "Sequence[float] | Array | None", k: Array, model: Any = "", distortion: Any = ()) -> Camera:
    """Return the camera of a 3x3 matrix, or of fx, fy, cx, cy. The model may go by another tool's name."""
    if size is None:
        raise InputError("the image size is not stated; add it")
    if k.size == 9:
        k = k.reshape(3, 3)
        k = k.T if k[2, :2].any() and not k[:2, 2].any() else k  # MATLAB stores it transposed
        if not np.allclose([k[1, 0], *k[2]], [0, 0, 0, 1], atol=1e-6):
            raise InputError("the matrix is not a camera's; its rows must be fx 0 cx, 0 fy cy and 0 0 1")
        k = k[[0, 1, 0, 1], [0, 1, 2, 2]]
    name = str(model).strip().lower()
    name = _MODEL_NAMES.get(name, name)
    if name == "plumb_bob" and any(distortion[MODELS[name] :]):
        name = "rational_polynomial"
    return stated_camera(int(size[0]), int(size[1]), k.tolist(), name, distortion)


def rigid(name: str, rotation: Array, translation: Array) -> Array:
    """Return the 4x4 pose of a rotation that was rounded for print (9 numbers) and a translation (3)."""
    matrix = rotation.reshape(3, 3)
    exact = nearest_rotation(matrix)
    if not np.allclose(matrix, exact, atol=1e-2):
        raise InputError(f"{name} is not a rotation; check its numbers and their order")
    return make_pose(exact, translation)


def pose(keys: Any, name: str) -> Array:
    """Return the 4x4 pose that a key holds as 3x4 or 4x4."""
    matrix = numbers(keys, name, 12, 16).reshape(-1, 4)
    return rigid(name, matrix[:3, :3], matrix[:3, 3])


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return _words(value.get("data", []))
    if isinstance(value, list):
        return [word for item in value for word in _words(item)]
    return split_fields(str(value))
