"""The KITTI raw layout: a drive with image_00 to image_03 and oxts, in a day's folder with the calibration."""

import calendar
from functools import partial
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import matrix_from_euler
from vo_ros.recordings.calibration.kitti import camera_from_reference, labelled
from vo_ros.recordings.calibration.values import numbers, rigid
from vo_ros.recordings.image_files import children
from vo_ros.recordings.layouts.kitti import choose_cameras
from vo_ros.recordings.layouts.matching import numbered_images, stamps_of, warn_of_gaps
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.text import Row, read_rows, read_text, to_nanoseconds
from vo_ros.recordings.trajectory import Trajectory

_EARTH_RADIUS_M = 6378137.0
#: Where the receiver reports a worse position than this, it has no RTK fix and its velocity is the better ground truth.
_GOOD_FIX_M = 0.2


def read(path: Path, request: Request) -> Source | None:
    """Return the drive in a folder, if it is one."""
    cameras = [numbered_images(path / f"image_0{index}" / "data") for index in range(4)]
    if not any(cameras):
        return None
    first, right = choose_cameras(cameras, request)
    frames = sorted(cameras[first])
    warn_of_gaps(path / f"image_0{first}", frames)
    if (times := path / f"image_0{first}" / "timestamps.txt").exists():
        stamps = stamps_of(frames, [_date_ns(row) for row in read_rows(times)], times)
    else:
        stamps = [request.stamp_ns(number - frames[0]) for number in frames]
    calibration = first_file(*(day / "calib_cam_to_cam.txt" for day in (path, path.resolve().parent)))
    has_oxts = calibration is not None and (path / "oxts" / "data").is_dir()

    def groundtruth() -> Trajectory | None:
        if not (has_oxts and calibration):
            return None
        stamps_ns, packets = _oxts(path / "oxts")
        poses = _world_from_imu(stamps_ns, packets) @ invert(_camera_from_imu(calibration, first, path))
        if len(poses) == len(stamps):  # a synchronised drive has one packet for each frame
            stamps_ns = np.array(stamps, np.int64)
        return Trajectory(stamps_ns, invert(poses[0]) @ poses)

    encoded_frames = file_frames(
        stamps, [cameras[first][number] for number in frames], [right.get(number) for number in frames]
    )
    partner = "right" if right else ""
    imu = partial(_imu, path, calibration, first) if has_oxts and calibration else None
    return Source(
        "KITTI raw", len(frames), encoded_frames, partner, calibration, first, groundtruth=groundtruth, imu=imu
    )


def _imu(drive: Path, calibration: Path, camera: int) -> Imu:
    stamps_ns, packets = _oxts(drive / "oxts")
    return Imu(stamps_ns, packets[:, 17:20], packets[:, 11:14], _camera_from_imu(calibration, camera, drive))


def _date_ns(row: Row) -> int:
    """Read `2011-09-26 13:04:32.351950336` as UTC."""
    date, _, time = " ".join(row.fields).replace("T", " ").removesuffix("Z").partition(" ")
    try:
        (year, month, day), (hour, minute, second) = date.replace("/", "-").split("-"), time.split(":")
        if len(year) != 4:
            raise ValueError(year)
        whole = calendar.timegm((int(year), int(month), int(day), int(hour), int(minute), 0))
    except ValueError:
        raise InputError(f"{row.where} is not a date; write it like 2011-09-26 13:04:32.35") from None
    return whole * 1_000_000_000 + to_nanoseconds(second.replace(" ", "."), row.where)


def _oxts(folder: Path) -> tuple[Array, Array]:
    """The stamps (N,) and the first 25 columns (N, 25) of the navigation unit's packets."""
    files = [path for path in children(folder / "data") if path.stem.isdecimal()]
    packets = [row.numbers(0, 25) for path in files for row in read_rows(path)]
    if not packets or len(packets) != len(files):
        raise InputError(f"{folder / 'data'} does not hold one packet in each file")
    times = folder / "timestamps.txt"
    stamps = stamps_of([int(path.stem) for path in files], [_date_ns(row) for row in read_rows(times)], times)
    return np.array(stamps, np.int64), np.array(packets)


def _world_from_imu(stamps_ns: Array, packets: Array) -> Array:
    """Poses (N, 4, 4) in a frame that points east, north and up."""
    if np.median(packets[:, 23]) <= _GOOD_FIX_M:
        latitude, longitude = np.radians(packets[:, :2].T)
        radius = _EARTH_RADIUS_M * np.cos(latitude[0])
        positions = np.column_stack([radius * longitude, radius * np.arcsinh(np.tan(latitude)), packets[:, 2]])
    else:
        velocity = packets[:, [7, 6, 10]]
        steps = (velocity[1:] + velocity[:-1]) / 2 * np.diff(stamps_ns)[:, None] * 1e-9
        positions = np.vstack([np.zeros(3), steps.cumsum(0)])
    return make_pose(matrix_from_euler(packets[:, 3:6]), positions - positions[0])


def _camera_from_imu(calibration: Path, index: int, drive: Path) -> Array:
    keys = labelled(read_text(calibration))
    with naming(calibration):
        pose = camera_from_reference(keys, index, rectified=not drive.resolve().name.endswith("_extract"))
    for name in ("calib_velo_to_cam.txt", "calib_imu_to_velo.txt"):
        keys = labelled(read_text(calibration.with_name(name)))
        with naming(calibration.with_name(name)):
            pose = pose @ rigid("R", numbers(keys, "R", 9), numbers(keys, "T", 3))
    return pose
