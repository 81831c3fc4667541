"""Save rendered frames as a folder of images that `run` and `play` read."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Recording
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


def _write(path: Path, image: Array) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())
