"""KITTI's `name: numbers` files: the odometry set's calib.txt and the raw set's calib_cam_to_cam.txt."""

import re
from collections.abc import Sequence

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.recordings.calibration.values import Wanted, camera, numbers, rigid

#: A label and at least three numbers, since other formats have a distortion coefficient named p1.
MARKS = r"(?mi)^[ \t\"]*(P[0-3]|P_rect_0[0-3]|K_0[0-3])([:\s,;\"]+[-+]?\d[^:\s,;\"]*){3}"


def labelled(text: str) -> dict[str, str]:
    """Return what follows each line's label, by the label in upper case."""
    return {name.upper(): rest for name, rest in re.findall(r"(?m)^[ \t\"]*([A-Za-z]\w*)[ \t]*:?([^#\n]*)", text)}


def parse(text: str, wanted: Wanted) -> Rig:
    """Return the rectified rig or, for a raw drive's unrectified images, the one with distortion."""
    keys = labelled(text)
    indices = [wanted.first, wanted.first + 1][: 1 + (wanted.stereo and wanted.first % 2 == 0)]
    raw_size = f"S_0{wanted.first}"
    if raw_size in keys and tuple(numbers(keys, raw_size, 2)) == wanted.size and not wanted.rectified:
        return _unrectified(keys, indices)
    if not {_projection_name(keys, index) for index in (0, 1)} & set(keys) and wanted.first == 0:
        indices = [index + 2 for index in indices]
    names = [_projection_name(keys, index) for index in indices]
    if f"S_RECT_0{indices[0]}" in keys:
        width, height = numbers(keys, f"S_RECT_0{indices[0]}", 2)
        wanted = Wanted((int(width), int(height)))
    return rig_from_projections([numbers(keys, name, 12) for name in names if name in keys or name == names[0]], wanted)


def rig_from_projections(projections: Sequence[Array], wanted: Wanted) -> Rig:
    """Return the rig of one or two rectified cameras, each given as the 12 numbers of K [I | t]."""
    cameras = [camera(wanted.size, projection.reshape(3, 4)[:, :3]) for projection in projections]
    if len(cameras) == 1:
        return Rig(cameras[0])
    # The rows of a rectified pair align, so the millimetres that KITTI's colour cameras list in y and z are not real.
    baseline = offset(projections[0])[0] - offset(projections[1])[0]
    if baseline < 0:
        raise InputError("the right camera's projection puts it on the left; its fourth number must be -fx * baseline")
    return Rig(cameras[0], cameras[1], make_pose(np.eye(3), np.array([-baseline, 0, 0])))


def offset(projection: Array) -> Array:
    """Return the t (3,) of K [I | t]: where rectified camera 0 lies as seen from this one, in metres."""
    matrix = projection.reshape(3, 4)
    return np.linalg.lstsq(matrix[:, :3], matrix[:, 3], rcond=None)[0]


def camera_from_reference(keys: dict[str, str], index: int, rectified: bool) -> Array:
    """Return the pose of the reference camera (unrectified in the raw set's file) as seen from camera `index`."""
    if not rectified:
        return rigid(f"R_0{index}", numbers(keys, f"R_0{index}", 9), numbers(keys, f"T_0{index}", 3))
    rotation = numbers(keys, "R_RECT_00", 9) if "R_RECT_00" in keys else np.eye(3)
    return rigid("R_rect_00", rotation, offset(numbers(keys, _projection_name(keys, index), 12)))


def _projection_name(keys: dict[str, str], index: int) -> str:
    return f"P_RECT_0{index}" if any(name.startswith("P_RECT") for name in keys) else f"P{index}"


def _unrectified(keys: dict[str, str], indices: list[int]) -> Rig:
    cameras = [
        camera(numbers(keys, f"S_0{index}", 2), numbers(keys, f"K_0{index}", 9), "", numbers(keys, f"D_0{index}", 5))
        for index in indices
    ]
    if len(cameras) == 1:
        return Rig(cameras[0])
    left, right = (camera_from_reference(keys, index, rectified=False) for index in indices)
    return Rig(cameras[0], cameras[1], right @ invert(left))
