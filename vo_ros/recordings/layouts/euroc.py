"""The EuRoC layout, which TUM-VI shares: mav0 with cam0, cam1, imu0 and the ground truth, each with a data.csv."""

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
    imu = partial(_imu, path / "imu0", sensor) if (path / "imu0" / "data.csv").is_file() else None
    return Source(
        "EuRoC", len(images), encoded_frames, "right" if rights else "", calibration, groundtruth=groundtruth, imu=imu
    )


def _imu(folder: Path, camera_file: Path | None) -> Imu | None:
    """Without a file of its own the IMU is the body. TUM-VI has no such files, and places it in its Kalibr chain."""
    rows = list(read_rows(folder / "data.csv"))
    if not rows:
        return None
    chain = first_file(folder.resolve().parents[1] / "dso" / "camchain.yaml")
    stated = ImuCalibration()
    if camera_file and (folder / "sensor.yaml").is_file():
        stated = read_imu_calibration(folder / "sensor.yaml")
    elif chain and "T_cam_imu" in read_text(chain):
        stated = read_imu_calibration(chain)
    if (mount := stated.camera_from_imu) is None and camera_file:
        mount = invert(_body_from(camera_file))
    samples = np.array([row.numbers(1, 7) for row in rows])
    return Imu(np.array([row.stamp_ns(1) for row in rows]), samples[:, :3], samples[:, 3:], mount, stated)


def _images(camera: Path) -> tuple[list[int], list[Path]]:
    if (camera / "data.csv").exists():
        return read_index(camera / "data.csv", camera / "data", unit_ns=1)
    named = numbered_images(camera / "data")
    return list(named), list(named.values())


def _body_from(sensor: Path) -> Array:
    keys = read_yaml(sensor)
    with naming(sensor):
        return pose(keys, "T_BS")
