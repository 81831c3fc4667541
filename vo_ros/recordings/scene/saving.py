"""Save rendered frames as a folder of images that `run` and `play` read."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
import yaml

from vo_ros.arrays import Array
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Imu, Recording
from vo_ros.recordings.trajectory import seconds_text, write_trajectory


def save(recording: Recording, folder: Path, frames: Iterable[Frame] | None = None) -> None:
    """Write a recording with a rectified rig. `frames` stands in for its own pass, to show progress."""
    rig = recording.rig
    folder.mkdir(parents=True, exist_ok=True)
    projections = [rig.camera.matrix @ np.eye(3, 4)]
    if rig.right is not None and rig.right_from_left is not None:
        projections.append(rig.right.matrix @ rig.right_from_left[:3])
    rows = (f"P{index}: {' '.join(map(str, matrix.ravel().tolist()))}\n" for index, matrix in enumerate(projections))
    (folder / "calib.txt").write_text("".join(rows))
    if recording.groundtruth is not None:
        write_trajectory(folder / "groundtruth.tum", recording.groundtruth)
    if (imu := recording.imu()) is not None:
        _save_imu(imu, folder / "imu0")
    with (folder / "times.txt").open("w", buffering=1) as times:
        for index, frame in enumerate(recording.frames() if frames is None else frames):
            times.write(seconds_text(frame.stamp_ns) + "\n")
            name = f"{index:06d}.png"
            if frame.right is not None:
                _write(folder / "right" / name, frame.right)
            if frame.depth is not None:
                millimetres = np.round(1000 * frame.depth)
                _write(folder / "depth" / name, np.where(millimetres < 2**16, millimetres, 0).astype(np.uint16))
            _write(folder / ("images" if frame.right is None else "left") / name, frame.image)


def _save_imu(imu: Imu, folder: Path) -> None:
    """Write EuRoC's two files, with the left camera as the body."""
    folder.mkdir(exist_ok=True)
    samples = zip(imu.stamps_ns.tolist(), np.hstack([imu.angular_velocity, imu.acceleration]).tolist(), strict=True)
    rows = "".join(f"{stamp_ns},{','.join(f'{value:.9f}' for value in values)}\n" for stamp_ns, values in samples)
    (folder / "data.csv").write_text("#timestamp [ns],w_x [rad/s],w_y,w_z,a_x [m/s^2],a_y,a_z\n" + rows)
    if imu.camera_from_imu is not None:
        mount = {"T_BS": {"rows": 4, "cols": 4, "data": imu.camera_from_imu.ravel().tolist()}}
        (folder / "sensor.yaml").write_text(yaml.safe_dump(mount, default_flow_style=None))


def _write(path: Path, image: Array) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())
