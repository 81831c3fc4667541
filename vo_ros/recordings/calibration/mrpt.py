"""MRPT's INI files, as in the Málaga Urban Dataset."""

import re

import numpy as np

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion
from vo_ros.recordings.calibration.values import Wanted, camera, numbers

MARKS = r"(?mi)^[ \t]*\[\s*CAMERA\w*\s*\]"


def parse(text: str, wanted: Wanted) -> Rig:
    """Return the rig of a stereo file, or the camera of a single one."""
    parts = re.split(r"(?m)^[ \t]*\[\s*([A-Za-z]\w*)\s*\]", re.sub(r"(//|#).*", "", text))
    sections = {
        name.upper(): {key.lower(): value for key, value in re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)", body)}
        for name, body in zip(parts[1::2], parts[2::2], strict=True)
    }
    names = sorted((name for name in sections if "fx" in sections[name]), key=lambda name: name.endswith("RIGHT"))
    if not names:
        raise InputError("no section has a focal length; add fx, fy, cx and cy")
    cameras = [_camera(name, sections[name], wanted) for name in names[:2]]
    placed = next((keys for name, keys in sections.items() if name.endswith("LEFT2RIGHT_POSE")), None)
    if wanted.first or not wanted.stereo or len(cameras) == 1 or placed is None:
        return Rig(cameras[min(wanted.first, len(cameras) - 1)])
    values = numbers(placed, "pose_quaternion", 7)  # x y z, then w first
    if not abs(np.linalg.norm(values[3:]) - 1) < 1e-2:
        raise InputError("pose_quaternion does not end in a unit quaternion; it takes x y z qw qx qy qz")
    left_from_right = make_pose(matrix_from_quaternion(np.roll(values[3:], -1)), values[:3])
    return Rig(cameras[0], cameras[1], invert(left_from_right))


def _camera(name: str, keys: dict[str, str], wanted: Wanted) -> Camera:
    with naming(f"[{name}]"):
        size = numbers(keys, "resolution", 2) if "resolution" in keys else wanted.size
        k = np.concatenate([numbers(keys, key, 1) for key in ("fx", "fy", "cx", "cy")])
        distortion = numbers(keys, "dist", 4, 5, 8) if "dist" in keys else np.zeros(0)
        model = keys.get("distortion_model", "").strip().removeprefix("DistortionModel::")
        if model == "kannala_brandt" and len(distortion) > 4:
            distortion = distortion[[0, 1, 4, 5]] if len(distortion) == 8 else distortion
        return camera(size, k, model, distortion)
