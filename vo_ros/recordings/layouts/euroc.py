"""The EuRoC layout, which TUM-VI shares: mav0 with cam0, cam1, imu0 and the ground truth, each with a data.csv."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.imu import read_imu_calibration
from vo_ros.recordings.calibration.values import pose
from vo_ros.recordings.layouts.matching import nearest, numbered_images, read_index
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.text import read_rows, read_text, read_yaml
from vo_ros.recordings.trajectory import Trajectory, read_trajectory

_PAIRED_NS = 5_000_000
_NOISE = re.compile(r"(?m)^\w+_(noise_density|random_walk): *[\d.]*[1-9]")


def read(path: Path, request: Request) -> Source | None:
    """Return the recording in a mav0 folder, if it is one."""
    if not (path / "cam0" / "data").is_dir():
        return None
    stamps, images = _images(path / "cam0")
    right_stamps, rights = _images(path / "cam1") if request.right and (path / "cam1/data").is_dir() else ([], [])
    sensor = first_file(path / "cam0" / "sensor.yaml")

    def groundtruth() -> Trajectory | None:
        table = first_file(path / "state_groundtruth_estimate0" / "data.csv")
        if not (table and sensor):
            return None
        body = read_trajectory(table)
        return Trajectory(body.stamps_ns, body.poses @ _body_from(sensor))

    encoded_frames = file_frames(stamps, images, nearest(stamps, right_stamps, rights, _PAIRED_NS) if rights else ())
    calibration = sensor or first_file(path.resolve().parent / "dso" / "camchain.yaml")
    imu = imu_in(path / "imu0", sensor, calibration)
    return Source(
        "EuRoC", len(images), encoded_frames, "right" if rights else "", calibration, groundtruth=groundtruth, imu=imu
    )


def imu_in(folder: Path, camera_file: Path | None = None, chain: Path | None = None) -> Callable[[], Imu | None] | None:
    """Return `Source.imu` for an imu0 folder. Without the camera's sensor.yaml, the camera is the body.

    TUM-VI has no sensor.yaml at all, and describes its IMU in a Kalibr `chain`.
    """
    return partial(_imu, folder, camera_file, chain) if (folder / "data.csv").is_file() else None


def _imu(folder: Path, camera_file: Path | None, chain: Path | None) -> Imu | None:
    rows, own_file = list(read_rows(folder / "data.csv")), first_file(folder / "sensor.yaml")
    if not rows:
        return None
    stated = ImuCalibration()
    if own_file or camera_file:
        body_from_imu, body_from_camera = (_body_from(file) if file else np.eye(4) for file in (own_file, camera_file))
        stated = read_imu_calibration(own_file) if own_file and _NOISE.search(read_text(own_file)) else stated
        stated = replace(stated, camera_from_imu=invert(body_from_camera) @ body_from_imu)
    elif chain and "T_cam_imu" in read_text(chain):
        stated = read_imu_calibration(chain)
    stamps_ns, samples = np.array([row.stamp_ns(1) for row in rows]), np.array([row.numbers(1, 7) for row in rows])
    return Imu(stamps_ns, samples[:, :3], samples[:, 3:], stated.camera_from_imu, stated)


def _images(camera: Path) -> tuple[list[int], list[Path]]:
    if (camera / "data.csv").exists():
        return read_index(camera / "data.csv", camera / "data", unit_ns=1)
    named = numbered_images(camera / "data")
    return list(named), list(named.values())


def _body_from(sensor: Path) -> Array:
    keys = read_yaml(sensor)
    with naming(sensor):
        return pose(keys, "T_BS")
