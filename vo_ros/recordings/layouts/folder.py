"""Plain folders of images: one camera, left and right, or colour and depth."""

import itertools
import re
from functools import partial
from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.recordings.image_files import children, list_images, read_depth, read_image
from vo_ros.recordings.layouts.euroc import imu_in
from vo_ros.recordings.layouts.ground_truth import numbered_ground_truth
from vo_ros.recordings.layouts.matching import nearest, stamp_in_name, stamps_of, warn_of_gaps
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.text import read_rows
from vo_ros.recordings.trajectory import Trajectory, read_trajectory

_CALIBRATIONS = (
    *(
        f"{name}.yaml"
        for name in ("left", "camchain", "camera", "camera_info", "calibration", "calib", "ost", "sensor")
    ),
    "calib.txt",
    "K.txt",
    "cameras.txt",
)
_PART = re.compile(r"(?i)(images?|img|frames|data|rgb|color|left|cam)[_\d]*")
_FEWEST_BESIDE_FOLDERS = 4
_PAIRED_NS = 20_000_000
_DEPTH_UNITS_PER_METRE = 1000.0


def read(path: Path, request: Request) -> Source | None:
    """Return the images in a folder, or in the folders below it that are named for their cameras."""
    images, others, partner = _find(path)
    if not images:
        return None
    if not (request.right if partner == "right" else request.depth):
        others, partner = [], ""
    # Files that describe the images lie with them or, for a folder that is plainly part of a recording, beside it.
    homes = [path, path.resolve().parent] if _PART.fullmatch(path.resolve().name) else [path]
    numbers = _frame_numbers(images)
    frames = [number - numbers[0] for number in numbers]
    named, others_named = _stamps_in_names(images), _stamps_in_names(others)
    if times := first_file(*(home / "times.txt" for home in homes)):
        stamps = stamps_of(frames, [row.only_stamp_ns() for row in read_rows(times)], times)
    else:
        stamps = named if named and not request.fps else [request.stamp_ns(frame) for frame in frames]
    warn_of_gaps(images[0].parent, numbers)
    partners = nearest(named, others_named, others, _PAIRED_NS) if named and others_named else _pair(images, others)
    depth = partial(read_depth, units_per_metre=request.depth_scale or _DEPTH_UNITS_PER_METRE)

    def groundtruth() -> Trajectory | None:
        if poses := first_file(*(home / "poses.txt" for home in homes)):
            return numbered_ground_truth(poses, numbers if numbers[0] > 1 else frames, stamps)
        timed = first_file(*(home / f"groundtruth.{suffix}" for home in homes for suffix in ("txt", "tum")))
        return read_trajectory(timed) if timed else None

    encoded_frames = file_frames(stamps, images, partners, depth if partner == "depth" else read_image)
    calibration, imu = calibration_near(*homes), imu_in(homes[-1] / "imu0")
    return Source("folder", len(images), encoded_frames, partner, calibration, groundtruth=groundtruth, imu=imu)


def calibration_near(*folders: Path) -> Path | None:
    """Return the first calibration file with a usual name in some folders."""
    return first_file(*(folder / name for folder in folders for name in _CALIBRATIONS))


def _find(path: Path) -> tuple[list[Path], list[Path], str]:
    """The main images, their partners, and what the partners are."""
    folders = {child.name.lower(): child for child in children(path) if child.is_dir()}
    pairs = [(name, name.replace("left", "right"), "right") for name in folders if "left" in name]
    pairs += [("cam0", "cam1", "right"), *((name, "depth", "depth") for name in ("rgb", "color", "images"))]
    for main, other, partner in pairs:
        if main in folders and (images := _in(folders[main])):
            others = _in(folders[other]) if other in folders else []
            return images, others, partner if others else ""
    images = list_images(path)
    if folders and len(images) < _FEWEST_BESIDE_FOLDERS and any(children(folder) for folder in folders.values()):
        return [], [], ""  # a preview or a plot, above the recording
    for main, other, partner in (("left", "right", "right"), ("color", "depth", "depth"), ("rgb", "depth", "depth")):
        mains, others = ([image for image in images if word in image.stem.lower()] for word in (main, other))
        if mains and others:
            return mains, others, partner
    return images, [], ""


def _in(camera: Path) -> list[Path]:
    return list_images(camera) or list_images(camera / "data") or list_images(camera / "images")


def _number(path: Path) -> int | None:
    digits = re.findall(r"\d+", path.stem)
    return int(digits[-1]) if digits else None


def _frame_numbers(images: list[Path]) -> list[int]:
    """The numbers in the names if they count frames, so that a missing frame leaves a gap in time; else 0, 1, 2..."""
    numbers = [number for number in map(_number, images) if number is not None]
    steps = [after - number for number, after in itertools.pairwise(numbers)]
    counts = len(numbers) == len(images) and min(steps, default=0) == 1 and sum(steps) <= 1.25 * len(numbers)
    return numbers if counts else list(range(len(images)))


def _stamps_in_names(images: list[Path]) -> list[int]:
    stamps = [stamp for stamp in map(stamp_in_name, images) if stamp is not None]
    return stamps if len(stamps) == len(images) and stamps == sorted(set(stamps)) else []


def _pair(images: list[Path], others: list[Path]) -> list[Path | None]:
    """Partners by frame number or, where the names do not tell, by order."""
    by_number = {_number(other): other for other in others}
    partners = [by_number.get(_number(image)) for image in images]
    if not others or (len(by_number) == len(others) and 2 * partners.count(None) < len(images)):
        return partners
    if len(others) != len(images):
        raise InputError(
            f"{images[0].parent} has {len(images)} images and {others[0].parent} has {len(others)}, and their "
            "names do not pair them; give partners the same number"
        )
    return list(others)
