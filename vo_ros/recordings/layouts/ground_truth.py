"""Ground truth that comes with a recording, brought to its frames and its left camera."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.recordings.trajectory import Trajectory, read_trajectory


def numbered_ground_truth(
    path: Path, frames: Sequence[int], stamps_ns: Sequence[int], body_from_camera: "Array | None" = None
) -> Trajectory:
    """Return the ground truth in a file that has a pose for each frame from number 0, or for each one that was kept."""
    poses = read_trajectory(path).poses
    if frames[-1] < len(poses):
        poses = poses[list(frames)]
    elif len(poses) != len(frames):
        raise InputError(f"{path} has {len(poses)} poses for {len(frames)} frames")
    return Trajectory(np.array(stamps_ns, np.int64), poses if body_from_camera is None else poses @ body_from_camera)
