"""The KITTI odometry layout: sequences/NN with image_0 to image_3, calib.txt and times.txt, and poses/NN.txt."""

from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.pose import make_pose
from vo_ros.recordings.calibration.kitti import labelled, offset
from vo_ros.recordings.calibration.values import numbers
from vo_ros.recordings.layouts.ground_truth import numbered_ground_truth
from vo_ros.recordings.layouts.matching import numbered_images, stamps_of, warn_of_gaps
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.text import read_rows, read_text
from vo_ros.recordings.trajectory import Trajectory


def read(path: Path, request: Request) -> Source | None:
    """Return the sequence in a folder, if it is one."""
    cameras = [numbered_images(path / f"image_{index}") for index in range(4)]
    if not any(cameras):
        return None
    first, right = choose_cameras(cameras, request)
    frames = sorted(cameras[first])
    warn_of_gaps(path / f"image_{first}", frames)
    if (times := path / "times.txt").exists():
        stamps = stamps_of(frames, [row.only_stamp_ns() for row in read_rows(times)], times)
    else:
        stamps = [request.stamp_ns(number - frames[0]) for number in frames]
    calibration = first_file(path / "calib.txt")

    def groundtruth() -> Trajectory | None:
        name = f"{path.resolve().name}.txt"
        poses = first_file(path / "poses.txt", path / name, *(up / "poses" / name for up in path.resolve().parents[:2]))
        if poses is None:
            return None
        shift = _offset(calibration, first) if calibration and first else np.zeros(3)
        return numbered_ground_truth(poses, frames, stamps, make_pose(np.eye(3), -shift))  # the poses are camera 0's

    encoded_frames = file_frames(
        stamps, [cameras[first][number] for number in frames], [right.get(number) for number in frames]
    )
    partner = "right" if right else ""
    return Source("KITTI odometry", len(frames), encoded_frames, partner, calibration, first, groundtruth=groundtruth)


def choose_cameras(cameras: list[dict[int, Path]], request: Request) -> tuple[int, dict[int, Path]]:
    """Return the main camera's index and its right partner's images: a pair before one camera, grey before colour."""
    for first in (0, 2):
        if cameras[first] and cameras[first + 1]:
            return first, cameras[first + 1] if request.right else {}
    return next(index for index in (0, 2, 1, 3) if cameras[index]), {}


def _offset(calibration: Path, index: int) -> Array:
    text = read_text(calibration)
    rows = (line for line in text.split("\n") if line.strip())
    keys = labelled(text) or {f"P{number}": row for number, row in enumerate(rows)}
    with naming(calibration):
        return offset(numbers(keys, f"P{index}", 12))
