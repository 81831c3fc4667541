"""The Oxford RobotCar layout: Bayer images named by microsecond, and the SDK's camera models and lookup tables."""

import logging
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_euler
from vo_ros.recordings.image_files import MAX_IMAGE_BYTES, read_image
from vo_ros.recordings.layouts.matching import numbered_images
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.text import read_bytes, read_rows
from vo_ros.recordings.trajectory import Trajectory

_log = logging.getLogger(__name__)
#: Each camera's folder and the model that describes it, in order of preference.
_MODELS = {
    "left": "stereo_wide_left",
    "centre": "stereo_narrow_left",
    "right": "stereo_wide_right",
    **{name: name for name in ("mono_rear", "mono_left", "mono_right")},
}
_MODEL_NAME = r"stereo_(narrow|wide)_(left|right)|mono_(left|right|rear)"
_MODEL_FOLDERS = (".", "models", "model", "camera-models", "robotcar-dataset-sdk/models")
#: The navigation unit's place in the frame of the stereo camera (x forward, y right, z down), as the SDK gives it.
_VEHICLE_FROM_INS = make_pose(matrix_from_euler(np.array([-0.0125, 0.04, 0.005])), np.array([-1.7132, 0.1181, 1.1948]))
_VEHICLE_FROM_OPTICAL = make_pose(np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), np.zeros(3))


def read(path: Path, request: Request) -> Source | None:
    """Return the traversal in a folder, in its `stereo` folder or in one camera's."""
    path = path.resolve()
    named = request.calib if request.calib and re.search(_MODEL_NAME, request.calib.stem) else None
    folders = [folder for base in (path / "stereo", path) for name in _MODELS if (folder := base / name).is_dir()]
    if named:
        folders.sort(key=lambda folder: _MODELS[folder.name] not in named.stem)
    folder = folders[0] if folders else path
    stereo = not folder.name.startswith("mono_")
    traversal = folder.parent.parent if folder.parent.name == "stereo" else folder.parent
    marked = folder.name in _MODELS and (folder.parent.name == "stereo" or any(traversal.glob("*.timestamps")))
    images = numbered_images(folder) if named or marked else {}
    if not images or not 1e15 < min(images) < 2e15:
        return None

    model = named or _find_model(_MODELS.get(folder.name, ""), folder, request.calib)
    paired = request.right and folder != path and folder.name in ("left", "centre")
    rights = numbered_images(folder.with_name("right")) if paired else {}
    right_model = model and model.with_name(model.name.replace("left", "right"))
    # OpenCV names a Bayer pattern by its second row: these are GBRG and RGGB.
    bayer = cv2.COLOR_BayerGR2BGR if stereo else cv2.COLOR_BayerBG2BGR
    readers = [_reader(bayer, None if request.rectified else side) for side in (right_model, model)]
    stamps = [1000 * stamp for stamp in images]
    return Source(
        "RobotCar",
        len(images),
        file_frames(stamps, list(images.values()), [rights.get(stamp) for stamp in images], *readers),
        "right" if rights else "",
        model,
        groundtruth=lambda: _ins(traversal, stamps) if stereo else None,
    )


def _find_model(name: str, folder: Path, calib: Path | None) -> Path | None:
    if calib:
        return first_file(calib / f"{name}.txt")
    return first_file(*(up / place / f"{name}.txt" for up in folder.parents[:4] for place in _MODEL_FOLDERS))


def _reader(bayer: int, model: Path | None) -> Callable[[Path], Array]:
    """Demosaic and undistort, as the model's focal length and centre assume."""

    @cache
    def lookup(height: int, width: int) -> "Array | None":
        if model is None:
            return None
        table = model.with_name(f"{model.stem}_distortion_lut.bin")
        if not table.exists():
            _log.warning("%s is missing, so the images keep their distortion; put it beside the model", table)
            return None
        data = read_bytes(table, MAX_IMAGE_BYTES)
        if len(data) != 16 * height * width:
            raise InputError(f"{table} is not a table for images of size {width}x{height}; use this camera's own")
        return np.frombuffer(data, "<f8").reshape(2, height, width).astype(np.float32)

    def read_undistorted(path: Path) -> Array:
        pixels = read_image(path)
        pixels = cv2.cvtColor(pixels, bayer) if pixels.ndim == 2 else pixels
        maps = lookup(*pixels.shape[:2])
        return pixels if maps is None else cv2.remap(pixels, maps[0], maps[1], cv2.INTER_LINEAR)

    return read_undistorted


def _ins(traversal: Path, stamps: list[int]) -> Trajectory | None:
    """The log's columns 6 to 8 are northing, easting and down, and its last three are roll, pitch and yaw."""
    log = first_file(traversal / "gps" / "ins.csv")
    rows = {row.stamp_ns(1000): row.numbers(5, 8) + row.numbers(12, 15) for row in read_rows(log)} if log else {}
    if not rows:
        return None
    values = np.array([rows[stamp] for stamp in sorted(rows)])
    world_from_ins = make_pose(matrix_from_euler(values[:, 3:]), values[:, :3] - values[0, :3])
    poses = world_from_ins @ np.linalg.solve(_VEHICLE_FROM_INS, _VEHICLE_FROM_OPTICAL)
    return Trajectory(np.array(sorted(rows)), poses).at(np.array(stamps)) or None
