"""Calibration files of every kind, told apart by their content."""

import re
from pathlib import Path

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.recordings.calibration import basalt, colmap, kalibr, kitti, mrpt, opencv, orb_slam, plain, ros, vins
from vo_ros.recordings.calibration.values import Wanted, unknown_format
from vo_ros.recordings.text import MAX_SETTINGS_BYTES, WrongFormat, parse_yaml, read_text, read_yaml

__all__ = ["Wanted", "read_calibration"]

#: A file with one of these words is taken for a damaged calibration, and any other for something else.
_CALIBRATION_WORDS = r"(?i)intrinsic|camera_?matrix|distortion|\bfx\b|cam0"


def read_calibration(path: Path, wanted: Wanted, right: Path | None = None) -> Rig:
    """Return the rig in a file, checked against the images' size.

    Formats with one camera to a file take the right camera from `right`, or else from the file's twin:
    `right.yaml` beside `left.yaml`, or `cam1/sensor.yaml` beside `cam0/sensor.yaml`.
    """
    rig = _read(path, wanted, (right or _twin(path)) if wanted.stereo else None)
    size = rig.camera.width, rig.camera.height
    if wanted.size and size != wanted.size:
        raise InputError(
            f"{path} is a calibration for {size[0]}x{size[1]}, but the images' size is "
            f"{wanted.size[0]}x{wanted.size[1]}; calibrate at the size in use"
        )
    return rig


def _read(path: Path, wanted: Wanted, right: Path | None) -> Rig:
    try:
        text = read_text(path, MAX_SETTINGS_BYTES)
    except WrongFormat:
        raise unknown_format(path, "it is not a text file") from None
    for marks, parse in ((kitti.MARKS, kitti.parse), (mrpt.MARKS, mrpt.parse)):
        if re.search(marks, text):
            with naming(path):
                return parse(text, wanted)
    if re.search(colmap.MARKS, text):
        return colmap.read(path, wanted)
    if text.lstrip().startswith("<") or re.search(r"(?m)^[^#%\n]*\w\"? *:", text):
        return _read_keys(text, path, wanted, right)
    return plain.read(path, right, wanted)


def _read_keys(text: str, path: Path, wanted: Wanted, right: Path | None) -> Rig:
    try:
        keys = opencv.parse_xml(text, path) if text.lstrip().startswith("<") else parse_yaml(text, path)
    except WrongFormat:
        if re.search(_CALIBRATION_WORDS, text):
            raise
        keys = {}
    for reader in (kalibr, ros, orb_slam, opencv, basalt):
        if reader.recognises(keys):
            twin = read_yaml(right) if right and reader in (kalibr, ros) else None
            with naming(f"{path} with {right}" if twin else path):
                return reader.parse(keys, twin, wanted)
    if vins.recognises(keys):
        with naming(path):
            return vins.parse(keys, path.parent, wanted)
    raise unknown_format(path, "it has no key that describes a camera")


def _twin(path: Path) -> Path | None:
    twins = [path.with_name(path.name.replace(*pair)) for pair in (("left", "right"), ("Left", "Right"))]
    twins += [path.parent.with_name("cam1") / path.name] if path.parent.name == "cam0" else []
    return next((twin for twin in twins if twin != path and twin.is_file()), None)
