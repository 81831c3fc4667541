"""Calibration files of every kind, told apart by their content."""

import re
from pathlib import Path

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.recordings.calibration import kalibr, kitti, mrpt, opencv, plain, ros
from vo_ros.recordings.calibration.values import Wanted
from vo_ros.recordings.text import MAX_SETTINGS_BYTES, parse_yaml, read_text

__all__ = ["Wanted", "read_calibration"]

_KINDS = "ROS YAML, a Kalibr chain, EuRoC's sensor.yaml, OpenCV FileStorage, KITTI, MRPT or a 3x3 matrix"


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
    text = read_text(path, MAX_SETTINGS_BYTES)
    for marks, parse in ((kitti.MARKS, kitti.parse), (mrpt.MARKS, mrpt.parse)):
        if re.search(marks, text):
            with naming(path):
                return parse(text, wanted)
    is_xml = text.lstrip().startswith("<")
    if not is_xml and not re.search(r"(?m)^[^#%\n]*\w\"? *:", text):
        return plain.read(path, right, wanted)
    keys = opencv.parse_xml(text, path) if is_xml else parse_yaml(text, path)
    for reader in (kalibr, ros, opencv):
        if reader.recognises(keys):
            twin = parse_yaml(read_text(right, MAX_SETTINGS_BYTES), right) if right and reader is not opencv else None
            with naming(f"{path} with {right}" if twin else path):
                return reader.parse(keys, twin, wanted)
    raise InputError(f"{path} is not a calibration that is known; give {_KINDS}")


def _twin(path: Path) -> Path | None:
    twins = [path.with_name(path.name.replace(*pair)) for pair in (("left", "right"), ("Left", "Right"))]
    twins += [path.parent.with_name("cam1") / path.name] if path.parent.name == "cam0" else []
    return next((twin for twin in twins if twin != path and twin.is_file()), None)
