"""Files of bare numbers: a 3x3 matrix, KITTI's projections without labels, and RobotCar's camera models."""

from pathlib import Path

import numpy as np

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.recordings.calibration.kitti import rig_from_projections
from vo_ros.recordings.calibration.values import Wanted, camera, naming
from vo_ros.recordings.text import read_rows


def read(path: Path, wanted: Wanted) -> Rig:
    """Return the rig that the shape of the table stands for."""
    rows = [np.array(row.numbers()) for row in read_rows(path)]
    shape = [len(row) for row in rows]
    with naming(path):
        if shape in ([3, 3, 3], [9]):
            return Rig(camera(wanted.size, np.concatenate(rows)))
        if shape in ([4], [4] * 5):  # fx fy cx cy; RobotCar adds the camera's axes below
            return Rig(camera(wanted.size, rows[0]))
        if shape == [4, 4, 4]:
            return rig_from_projections([np.concatenate(rows)], wanted)
        if set(shape) == {12}:
            first = wanted.first if wanted.first < len(rows) else 0
            return rig_from_projections(rows[first : first + 1 + (wanted.stereo and first % 2 == 0)], wanted)
    found = f"rows of {', '.join(map(str, shape[:6]))} numbers" if shape else "no numbers"
    raise InputError(f"{path} is not a calibration: it has {found}; give a 3x3 camera matrix or a ROS YAML")
