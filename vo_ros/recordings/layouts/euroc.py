"""The EuRoC layout, which TUM-VI shares: mav0 with cam0, cam1, imu0 and the ground truth, each with a data.csv."""

from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.values import pose
from vo_ros.recordings.layouts.matching import nearest, numbered_images, read_index
from vo_ros.recordings.layouts.source import Request, Source, file_frames, first_file
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.text import read_rows, read_yaml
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

    def imu() -> Imu | None:
        return read_imu(path / "imu0", sensor) if sensor else None

    encoded_frames = file_frames(stamps, images, nearest(stamps, right_stamps, rights, _PAIRED_NS) if rights else ())
    calibration = sensor or first_file(path.resolve().parent / "dso" / "camchain.yaml")
    return Source(
        "EuRoC", len(images), encoded_frames, "right" if rights else "", calibration, groundtruth=groundtruth, imu=imu
    )


def read_imu(folder: Path, camera_sensor: Path | None = None) -> Imu | None:
    """Return the samples in an imu0 folder. Without the camera's sensor.yaml, the camera is the body."""
    table, mount = first_file(folder / "data.csv"), first_file(folder / "sensor.yaml")
    if not (rows := list(read_rows(table)) if table else []):
        return None
    samples = np.array([row.numbers(1, 7) for row in rows])
    camera_from_imu = _body_from(mount) if mount else None
    if camera_sensor:
        camera_from_imu = invert(_body_from(camera_sensor)) @ (
            np.eye(4) if camera_from_imu is None else camera_from_imu
        )
    return Imu(np.array([row.stamp_ns(1) for row in rows]), samples[:, :3], samples[:, 3:], camera_from_imu)


def _images(camera: Path) -> tuple[list[int], list[Path]]:
    if (camera / "data.csv").exists():
        return read_index(camera / "data.csv", camera / "data", unit_ns=1)
    named = numbered_images(camera / "data")
    return list(named), list(named.values())


def _body_from(sensor: Path) -> Array:
    keys = read_yaml(sensor)
    with naming(sensor):
        return pose(keys, "T_BS")
