"""The TUM RGB-D layout: rgb.txt, depth.txt and groundtruth.txt beside the folders rgb and depth."""

import re
from functools import partial
from pathlib import Path

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.recordings.image_files import read_depth
from vo_ros.recordings.layouts.folder import calibration_near
from vo_ros.recordings.layouts.matching import nearest, read_index
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.text import read_text
from vo_ros.recordings.trajectory import read_trajectory

_DEPTH_UNITS_PER_METRE = 5000.0
_PAIRED_NS = 20_000_000
#: The data set's published colour cameras. Its downloads hold no calibration, only the camera's name.
_FREIBURG = {
    "1": Camera(640, 480, 517.3, 516.5, 318.6, 255.3, distortion=(0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "2": Camera(640, 480, 520.9, 521.0, 325.1, 249.7, distortion=(0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "3": Camera(640, 480, 535.4, 539.2, 320.1, 247.6),
}


def read(path: Path, request: Request) -> Source | None:
    """Return the recording in a folder, if it is one."""
    if not (path / "rgb.txt").is_file():
        return None
    stamps, images = read_index(path / "rgb.txt", path, unit_ns=1_000_000_000)
    depths = []
    if request.depth and (path / "depth.txt").is_file():
        depths = nearest(stamps, *read_index(path / "depth.txt", path, unit_ns=1_000_000_000), _PAIRED_NS)
    metres = partial(read_depth, units_per_metre=request.depth_scale or _DEPTH_UNITS_PER_METRE)
    ground_truth = first_file(path / "groundtruth.txt")
    standard = _freiburg(path)
    return Source(
        "TUM RGB-D",
        len(images),
        file_frames(stamps, images, depths, metres),
        "depth" if depths else "",
        calibration_near(path) or ((lambda _: Rig(standard)) if standard else None),
        groundtruth=lambda: read_trajectory(ground_truth) if ground_truth else None,
    )


def _freiburg(path: Path) -> Camera | None:
    """The camera that the lists' headers or the folder's name mention."""
    headers = [read_text(path / name)[:300] for name in ("rgb.txt", "groundtruth.txt") if (path / name).is_file()]
    match = re.search(r"(?i)(?<![a-z])(?:freiburg|fr)_?([123])(?!\d)", " ".join([*headers, path.resolve().name]))
    return _FREIBURG[match[1]] if match else None
