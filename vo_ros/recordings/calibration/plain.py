"""Files of bare numbers: a 3x3 matrix, KITTI's projections without labels, and RobotCar's camera models."""

from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration.kitti import rig_from_projections
from vo_ros.recordings.calibration.values import Wanted, camera, rigid, unknown_format
from vo_ros.recordings.text import read_rows

#: fx fy cx cy, then the 4x4 pose of the optical frame in a body with x forward, y right and z down.
_ROBOTCAR = [4] * 5


def read(path: Path, right: Path | None, wanted: Wanted) -> Rig:
    """Return the rig that the shape of the table stands for."""
    shape = [len(row.fields) for row in read_rows(path)]
    if shape not in ([3, 3, 3], [9], [4], [4, 4, 4], _ROBOTCAR) and set(shape) != {12}:
        raise unknown_format(
            path, f"it has rows of {', '.join(map(str, shape[:6]))} columns" if shape else "it has no numbers"
        )
    rows = _table(path)
    with naming(path):
        if shape in ([3, 3, 3], [9]):
            return Rig(camera(wanted.size, np.concatenate(rows)))
        if shape == [4]:
            return Rig(camera(wanted.size, rows[0]))
        if shape == _ROBOTCAR:
            return _robotcar(rows, _table(right) if right else [], wanted)
        if shape == [4, 4, 4]:
            tables = [rows, _table(right)] if right else [rows]
            return rig_from_projections([np.concatenate(table) for table in tables if _shape(table) == shape], wanted)
        first = wanted.first if wanted.first < len(rows) else 0
        return rig_from_projections(rows[first : first + 1 + (wanted.stereo and first % 2 == 0)], wanted)


def _table(path: Path) -> list[Array]:
    return [np.array(row.numbers()) for row in read_rows(path)]


def _shape(rows: list[Array]) -> list[int]:
    return [len(row) for row in rows]


def _robotcar(left: list[Array], right: list[Array], wanted: Wanted) -> Rig:
    if _shape(right) != _ROBOTCAR:
        return Rig(camera(wanted.size, left[0]))
    matrices = np.array([left[1:4], right[1:4]])
    poses = [rigid("the 4x4 matrix", matrix[:, :3], matrix[:, 3]) for matrix in matrices]
    return Rig(camera(wanted.size, left[0]), camera(wanted.size, right[0]), invert(poses[1]) @ poses[0])
