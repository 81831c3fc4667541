"""COLMAP's cameras.txt: on each line an id, a model, the width, the height and the model's parameters."""

from pathlib import Path

import numpy as np

from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.recordings.calibration.values import Wanted, camera
from vo_ros.recordings.text import Row, read_rows

#: For each of COLMAP's models: ours, and how many focal lengths and coefficients it has. Their order is ours.
_MODELS = {
    "SIMPLE_PINHOLE": ("plumb_bob", 1, 0),
    "PINHOLE": ("plumb_bob", 2, 0),
    "SIMPLE_RADIAL": ("plumb_bob", 1, 1),
    "RADIAL": ("plumb_bob", 1, 2),
    "OPENCV": ("plumb_bob", 2, 4),
    "FULL_OPENCV": ("plumb_bob", 2, 8),
    "SIMPLE_FISHEYE": ("equidistant", 1, 0),
    "FISHEYE": ("equidistant", 2, 0),
    "SIMPLE_RADIAL_FISHEYE": ("equidistant", 1, 1),
    "RADIAL_FISHEYE": ("equidistant", 1, 2),
    "OPENCV_FISHEYE": ("equidistant", 2, 4),
    "EUCM": ("extended_unified", 2, 2),
}
MARKS = r"(?mi)^[ \t\"|]*\d+[ \t,;\"|]+\w{0,24}(PINHOLE|RADIAL|OPENCV|FISHEYE|EUCM|FOV|DIVISION)[ \t,;\"|]+\d"


def read(path: Path, wanted: Wanted) -> Rig:
    """Return the one camera that the file has for images of the wanted size."""
    cameras = {_camera(row): row.fields[0] for row in read_rows(path)}
    fitting = [each for each in cameras if (each.width, each.height) == wanted.size] or list(cameras)
    if len(fitting) > 1:
        raise InputError(
            f"{path} holds {len(fitting)} different cameras, such as {cameras[fitting[0]]} and {cameras[fitting[1]]}; "
            "keep only the line of the one that took these images, or have COLMAP share one with single_camera"
        )
    return Rig(fitting[0])


def _camera(row: Row) -> Camera:
    row.require(4)
    kind = row.fields[1].upper()
    if kind not in _MODELS:
        raise InputError(f"{row.where}: camera model '{kind}' is not supported; calibrate as {', '.join(_MODELS)}")
    model, focals, coefficients = _MODELS[kind]
    size, values = row.numbers(2, 4), row.numbers(4)
    with naming(row.where):
        if len(values) != focals + 2 + coefficients:
            raise InputError(f"{kind} takes {focals + 2 + coefficients} parameters, not {len(values)}; repair the line")
        # COLMAP counts from the first pixel's corner, and OpenCV from its centre.
        k = np.array([values[0], values[focals - 1], values[focals] - 0.5, values[focals + 1] - 0.5])
        return camera(size, k, model, values[focals + 2 :])
