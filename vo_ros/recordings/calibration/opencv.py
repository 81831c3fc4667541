"""OpenCV's FileStorage as YAML, JSON or XML, with the keys that its samples and tutorials use."""

import re
from io import StringIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.recordings.calibration.values import Wanted, camera, numbers, rigid
from vo_ros.recordings.text import WrongFormat, check_depth

# Keys are compared in lower case and without punctuation, so that cameraMatrix is camera_matrix.
_MATRIX = ("cameramatrix", "k", "m", "mtx", "intrinsicmatrix")
_DISTORTION = ("distortioncoefficients", "distcoeffs", "distcoeff", "distortion", "dist", "d")
_SIDES = (("{}", "{}1", "{}left", "left{}", "{}l"), ("{}2", "{}right", "right{}", "{}r"))


def recognises(keys: dict[str, Any]) -> bool:
    """Whether the keys hold a camera matrix under one of its usual names."""
    return _find(_plain(keys), _MATRIX, 0) is not None


def parse(keys: dict[str, Any], right: None, wanted: Wanted) -> Rig:
    """Return the rig of one camera, or of two with the R and T of `stereoCalibrate`."""
    keys = _plain(keys)
    left = _camera(keys, 0, wanted)
    if not wanted.stereo or _find(keys, _MATRIX, 1) is None or not {"r", "t"} <= set(keys):
        return Rig(left)
    rotation, shift = numbers(keys, "r", 3, 9), numbers(keys, "t", 3)
    right_from_left = make_pose(so3_exp(rotation), shift) if len(rotation) == 3 else rigid("R", rotation, shift)
    return Rig(left, _camera(keys, 1, wanted), right_from_left)


def parse_xml(text: str, path: Path) -> dict[str, Any]:
    """Return the keys of an XML storage, with a matrix as the text of its data."""
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which OpenCV never writes; is it the right file?")
    depth, body = 0, StringIO(re.sub(r"<\?xml[^<>]*\?>", "", text, count=1))
    try:
        for event, element in ElementTree.iterparse(body, ("start", "end")):
            depth, root = depth + (1 if event == "start" else -1), element  # the last to end
            check_depth(depth, path)
    except ElementTree.ParseError as error:
        raise WrongFormat(f"{path} is not valid XML ({error}); repair it") from None
    return {node.tag: (node.findtext("data") or node.text or "").strip() for node in root}


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    return {re.sub(r"[\W_]", "", name.lower()): value for name, value in keys.items()}


def _find(keys: dict[str, Any], names: tuple[str, ...], side: int) -> str | None:
    return next((form.format(name) for form in _SIDES[side] for name in names if form.format(name) in keys), None)


def _camera(keys: dict[str, Any], side: int, wanted: Wanted) -> Camera:
    name = _find(keys, _DISTORTION, side)
    distortion = numbers(keys, name, 0, 4, 5, 8, 12, 14) if name else np.zeros(0)
    if distortion[8:].any():
        raise InputError("the thin prism and tilted camera models are not supported; calibrate without them")
    fisheye = str(keys.get("fisheyemodel", "0")).lower() in ("1", "true")
    model = "fisheye" if fisheye else keys.get("distortionmodel", keys.get("cameramodel", ""))
    if xi := _find(keys, ("xi",), side):  # cv::omnidir
        model, distortion = "unified", np.append(numbers(keys, xi, 1), distortion)
    size = _size(keys)
    return camera(
        wanted.size if size is None else size, numbers(keys, _find(keys, _MATRIX, side) or "", 9), model, distortion[:8]
    )


def _size(keys: dict[str, Any]) -> "Array | None":
    for names in (("imagewidth", "imageheight"), ("width", "height"), ("imagesize",), ("cameraresolution",)):
        if set(names) <= set(keys):
            return np.concatenate([numbers(keys, name, 2 // len(names)) for name in names])
    return None
