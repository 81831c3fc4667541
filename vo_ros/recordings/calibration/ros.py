"""The YAML of ROS's camera_calibration, and a CameraInfo as `ros2 topic echo` prints it."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import yaml

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.messages.camera_info import camera_from_info, info_fields, rig_from_infos
from vo_ros.recordings.calibration.values import Wanted, camera, image_size, numbers

_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys are this format's. Without a distortion model or P they are OpenCV's."""
    return bool({"camera_matrix", "k", "K"} & set(keys) and {"distortion_model", "projection_matrix"} & set(keys))


def parse(keys: dict[str, Any], right: dict[str, Any] | None, wanted: Wanted) -> Rig:
    """Return the rig of one file or two. The images are taken to be raw unless they are said to be rectified."""
    if right is None:
        return Rig(camera_from_info(_info(keys, wanted), bool(wanted.rectified)))
    return rig_from_infos(_info(keys, wanted), _info(right, wanted), bool(wanted.rectified))


def to_yaml(lens: Camera, name: str = "camera") -> str:
    """Return the file that camera_info_manager reads for a camera."""
    return fields_to_yaml(info_fields(Rig(lens))[0], name)


def fields_to_yaml(fields: dict[str, Any], name: str) -> str:
    """Return the file that camera_info_manager reads for a CameraInfo's fields."""
    keys = {"image_width": fields["width"], "image_height": fields["height"], "camera_name": name}
    keys["distortion_model"] = fields["distortion_model"]
    for field, rows in (("k", 3), ("d", 1), ("r", 3), ("p", 3)):
        keys[_KEYS[field]] = {"rows": rows, "cols": len(fields[field]) // rows, "data": fields[field].tolist()}
    return yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=120)


def _info(keys: dict[str, Any], wanted: Wanted) -> SimpleNamespace:
    keys = {_KEYS.get(name.lower(), name): value for name, value in keys.items()}
    size = image_size(keys, "image_width", "image_height", wanted)
    distortion = numbers(keys, "distortion_coefficients") if "distortion_coefficients" in keys else ()
    lens = camera(size, numbers(keys, "camera_matrix", 9), keys.get("distortion_model", ""), distortion)
    fields = info_fields(Rig(lens))[0]
    for field, count in (("r", 9), ("p", 12)):
        if _KEYS[field] in keys and np.any(values := numbers(keys, _KEYS[field], count)):
            fields[field] = values
    return SimpleNamespace(**fields, roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0))
