"""The settings files of ORB-SLAM2, and of ORB-SLAM3 before and since its version 1.0."""

from typing import Any

import numpy as np

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.recordings.calibration import ros
from vo_ros.recordings.calibration.values import Wanted, camera, image_size, named_numbers, numbers, pose

_PINHOLE = "plumb_bob", ("k1", "k2", "p1", "p2", "k3")
_MODELS = {"pinhole": _PINHOLE, "rectified": ("plumb_bob", ()), "kannalabrandt8": ("fisheye", ("k1", "k2", "k3", "k4"))}


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys are this format's."""
    return bool({"Camera.fx", "Camera.fy", "Camera1.fx", "Camera1.fy"} & set(keys))


def parse(keys: dict[str, Any], right: None, wanted: Wanted) -> Rig:
    """Return the rig. Where the file says how to rectify, images are taken to be raw unless said not to be."""
    if "LEFT.K" in keys and not wanted.rectified:
        return _before_rectification(keys, wanted)
    left = _camera(keys, "Camera1" if any(name.startswith("Camera1.") for name in keys) else "Camera", wanted)
    # For RGB-D the baseline is only a way to weigh the depths.
    if not wanted.stereo or {"DepthMapFactor", "RGBD.DepthMapFactor"} & set(keys):
        return Rig(left)
    if "Camera2.fx" in keys and _type(keys).lower() != "rectified":
        left_from_right = pose(keys, "Tlr" if "Tlr" in keys else "Stereo.T_c1_c2")
        return Rig(left, _camera(keys, "Camera2", wanted), invert(left_from_right))
    name = next((name for name in ("Stereo.b", "Camera.bf") if name in keys), None)
    if name is None:
        return Rig(left)
    baseline = numbers(keys, name, 1)[0] / (left.fx if name == "Camera.bf" else 1)
    if baseline < 0:
        raise InputError(f"{name} is negative, which puts the right camera on the left; leave out the minus sign")
    return Rig(left, left, make_pose(np.eye(3), np.array([-baseline, 0, 0])))


def _type(keys: dict[str, Any]) -> str:
    return str(keys.get("Camera.type", "PinHole"))


def _camera(keys: dict[str, Any], prefix: str, wanted: Wanted) -> Camera:
    if _type(keys).lower() not in _MODELS:
        raise InputError(f"Camera.type '{_type(keys)}' is not supported; use PinHole, Rectified or KannalaBrandt8")
    model, names = _MODELS[_type(keys).lower()]
    k = named_numbers(keys, [f"{prefix}.{name}" for name in ("fx", "fy", "cx", "cy")])
    distortion = named_numbers(keys, [f"{prefix}.{name}" for name in names], missing=0)
    return camera(image_size(keys, "Camera.width", "Camera.height", wanted), k, model, distortion)


def _before_rectification(keys: dict[str, Any], wanted: Wanted) -> Rig:
    """Each side's K, D, R and P mean what they do in a CameraInfo."""
    infos = []
    for side in ("LEFT", "RIGHT")[: 1 + wanted.stereo]:
        counts = {"K": (9,), "D": (4, 5, 8), "R": (9,), "P": (12,)}
        info = {name: numbers(keys, f"{side}.{name}", *count).tolist() for name, count in counts.items()}
        infos.append(info | {name: keys[f"{side}.{name}"] for name in ("width", "height") if f"{side}.{name}" in keys})
    return ros.parse(infos[0], infos[1] if wanted.stereo else None, wanted)
