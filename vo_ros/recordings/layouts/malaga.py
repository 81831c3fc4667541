"""The Málaga Urban Dataset: an extract with raw and rectified image folders, MRPT calibrations and a GPS log."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.image_files import children, list_images
from vo_ros.recordings.layouts.folder import calibration_near
from vo_ros.recordings.layouts.matching import stamp_in_name
from vo_ros.recordings.layouts.source import Request, Source, file_frames
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.text import read_rows
from vo_ros.recordings.trajectory import Trajectory

_NAME = re.compile(r"(?i)img_CAMERA\d_\d+\.\d+_(left|right)")
#: The data set's rectified camera by image size, for copies that lack the calibration files.
_RECTIFIED = {
    (800, 600): Camera(800, 600, 621.18428, 621.18428, 404.00760, 309.05989),
    (1024, 768): Camera(1024, 768, 795.11588, 795.11588, 517.12973, 395.59665),
}
_BASELINE_M = 0.119471


def read(path: Path, request: Request) -> Source | None:
    """Return the extract in a folder, or in one of its image folders."""
    folders = [folder for folder in children(path) if folder.name.lower().endswith("images")]
    folders.sort(key=lambda folder: ("rectified" not in folder.name, "1024x768" in folder.name))
    if calib := request.calib:  # a calibration file fits just one of the folders
        folders.sort(key=lambda folder: not _fits(calib, folder))
    for folder in (*folders, path):
        sides: dict[str, dict[int, Path]] = {"left": {}, "right": {}}
        for image in list_images(folder):
            if (match := _NAME.fullmatch(image.stem)) and (stamp := stamp_in_name(image)) is not None:
                sides[match[1].lower()][stamp] = image
        if sides["left"] or sides["right"]:
            break
    else:
        return None
    extract = path.resolve().parent if folder == path else path
    main = sides["left"] or sides["right"]
    right = sides["right"] if sides["left"] and request.right else {}
    stamps, raw = sorted(main), "rectified" not in folder.resolve().name

    def calibration(wanted: Wanted) -> Rig:
        width, height = wanted.size or (0, 0)
        pattern = f"camera_params_{'raw' if raw else 'rectified'}_*{width}x{height}.txt"
        if own := next((file for place in (folder, extract) for file in sorted(place.glob(pattern))), None):
            return read_calibration(own, wanted)
        if not raw and (camera := _RECTIFIED.get((width, height))):
            return Rig(camera, camera, make_pose(np.eye(3), np.array([-_BASELINE_M, 0, 0])))
        if own := calibration_near(extract):
            return read_calibration(own, wanted)
        raise InputError(f"{extract} has no calibration {pattern}; restore it, or give --calib FILE")

    return Source(
        "Malaga",
        len(stamps),
        file_frames(stamps, [main[stamp] for stamp in stamps], [right.get(stamp) for stamp in stamps]),
        "right" if right else "",
        calibration,
        first_camera=0 if sides["left"] else 1,
        rectify=raw,
        groundtruth=lambda: _gps(extract, stamps),
        imu=partial(_imu, extract) if _log(extract, "IMU") else None,
    )


def _fits(calibration: Path, folder: Path) -> bool:
    match = re.search(r"(raw|rectified).*?(\d+x\d+)", calibration.name)
    if match is None:
        return "1024x768" in folder.name
    return "rectified" not in folder.name if match[1] == "raw" else match[2] in folder.name


def _log(extract: Path, sensor: str) -> Path | None:
    return next((path for path in children(extract) if path.name.endswith(f"_{sensor}.txt")), None)


def _gps(extract: Path, stamps: list[int]) -> Trajectory | None:
    """The local x, y and z of the 1 Hz fixes, interpolated to the frames between them."""
    log = _log(extract, "GPS")
    fixes = {row.stamp_ns(): row.numbers(8, 11) for row in read_rows(log)} if log else {}
    times = sorted(fixes)
    inside = np.array([stamp for stamp in stamps if times and times[0] <= stamp <= times[-1]], np.int64)
    if not len(inside):
        return None
    known = np.array([fixes[time] for time in times])
    positions = [np.interp(inside - times[0], np.array(times) - times[0], axis) for axis in known.T]
    rotations = np.tile(np.eye(3), (len(inside), 1, 1))
    return Trajectory(inside, make_pose(rotations, np.column_stack(positions)), has_rotation=False)


def _imu(extract: Path) -> Imu | None:
    """The log has acceleration along x, y and z, then the rates of yaw, pitch and roll. It does not give the mount."""
    log = _log(extract, "IMU")
    samples = {row.stamp_ns(): row.numbers(1, 7) for row in read_rows(log)} if log else {}
    if not samples:
        return None
    values = np.array(list(samples.values()))
    return Imu(np.array(list(samples)), values[:, [5, 4, 3]], values[:, :3])
