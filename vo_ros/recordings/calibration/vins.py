"""VINS-Fusion's config and the camera files that it names. VINS-Mono's config holds its camera in the same words."""

from pathlib import Path
from typing import Any

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.values import Wanted, camera, image_size, named_numbers, pose
from vo_ros.recordings.text import read_yaml

#: For each `model_type`: our model, the names of fx, fy, cx and cy, and those of the coefficients in our order.
_MODELS = {
    "PINHOLE": ("plumb_bob", "fx fy cx cy", "k1 k2 p1 p2"),
    "PINHOLE_FULL": ("plumb_bob", "fx fy cx cy", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "KANNALA_BRANDT": ("equidistant", "mu mv u0 v0", "k2 k3 k4 k5"),
    "MEI": ("unified", "gamma1 gamma2 u0 v0", "xi k1 k2 p1 p2"),
}
_GROUPS = ("mirror_parameters", "distortion_parameters", "projection_parameters")


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys are a config's or a camera file's."""
    return "cam0_calib" in keys or "projection_parameters" in keys or {"model_type", "image_width"} <= set(keys)


def parse(keys: dict[str, Any], folder: Path, wanted: Wanted) -> Rig:
    """Return the rig of a config that lies in `folder`, or the one camera of a camera file."""
    if "cam0_calib" not in keys:
        return Rig(_camera(keys, wanted))
    left = _named_camera(keys, "cam0_calib", folder, wanted)
    if not wanted.stereo or "cam1_calib" not in keys or keys.get("num_of_cam") == "1":
        return Rig(left)
    right_from_left = invert(pose(keys, "body_T_cam1")) @ pose(keys, "body_T_cam0")
    return Rig(left, _named_camera(keys, "cam1_calib", folder, wanted), right_from_left)


def _named_camera(config: dict[str, Any], name: str, folder: Path, wanted: Wanted) -> Camera:
    path = folder / str(config[name])
    with naming(name):
        keys = read_yaml(path)
    with naming(path):
        return _camera(keys, wanted)


def _camera(keys: dict[str, Any], wanted: Wanted) -> Camera:
    kind = str(keys.get("model_type", "MEI"))
    if kind.upper() not in _MODELS:
        raise InputError(f"model_type '{kind}' is not supported; calibrate as {', '.join(_MODELS)}")
    model, *names = _MODELS[kind.upper()]
    groups = [keys[group] for group in _GROUPS if isinstance(keys.get(group), dict)]
    values = {name: value for group in groups for name, value in group.items()}
    k, distortion = (named_numbers(values, each.split()) for each in names)
    return camera(image_size(keys, "image_width", "image_height", wanted), k, model, distortion)
