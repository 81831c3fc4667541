"""Timed poses, and the files that hold them: TUM, KITTI, EuRoC and 4x4 matrices."""

import itertools
import re
from array import array
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import matrix_from_quaternion, nearest_rotation, quaternion_from_matrix, so3_exp, so3_log
from vo_ros.recordings.text import Row, read_rows, read_text

FORMATS = ("tum", "kitti", "euroc")
_POSITIONS, _TUM, _KITTI, _MATRIX, _EUROC = 4, 8, 12, 16, 17
_SECOND_NS = 1_000_000_000
_EUROC_HEADER = "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n"


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Camera poses in order of time."""

    #: (N,) int64.
    stamps_ns: Array
    #: (N, 4, 4) `world_from_camera`.
    poses: Array
    #: False where only positions are known, as with GPS.
    has_rotation: bool = True
    #: False for a file of matrices, whose rows are given a nominal 10 Hz.
    has_stamps: bool = True

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def __getitem__(self, chosen: "Array | slice") -> "Trajectory":
        return replace(self, stamps_ns=self.stamps_ns[chosen], poses=self.poses[chosen])

    @property
    def positions(self) -> Array:
        """(N, 3), in the world."""
        return self.poses[:, :3, 3]

    def travelled(self) -> Array:
        """Return the length (N,) of the path up to each pose."""
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.positions, axis=0), axis=1)))

    def at(self, stamps_ns: Array) -> "Trajectory":
        """Return the poses interpolated to some stamps, without those outside the trajectory or in a gap of it."""
        if len(self) < 2:
            return self[np.isin(self.stamps_ns, stamps_ns)]
        periods = np.diff(self.stamps_ns)
        before = np.clip(np.searchsorted(self.stamps_ns, stamps_ns) - 1, 0, len(self) - 2)
        since, period = stamps_ns - self.stamps_ns[before], periods[before]
        bridged = (since > 0) & (since < period) & (period <= max(2.5 * np.median(periods), 0.1 * _SECOND_NS))
        # Stamps that went through a file differ by its rounding.
        known = bridged | (np.minimum(np.abs(since), np.abs(period - since)) <= 1_000_000)
        if not known.any():
            return self[:0]
        start, end = self.poses[before[known]], self.poses[before[known] + 1]
        share = np.clip(since[known] / np.maximum(period[known], 1), 0, 1)[:, None]
        turn = so3_exp(share * so3_log(start[:, :3, :3].swapaxes(1, 2) @ end[:, :3, :3]))
        poses = make_pose(start[:, :3, :3] @ turn, (1 - share) * start[:, :3, 3] + share * end[:, :3, 3])
        return replace(self, stamps_ns=stamps_ns[known], poses=poses)


def read_trajectory(path: Path) -> Trajectory:
    """Read any of the formats, 4x4 matrices or only `stamp x y z`, sorted by time and without repeated stamps."""
    rows = read_rows(path)
    first = next(rows, None)
    if first is None:
        raise InputError(f"{path} holds no poses; give a trajectory in the TUM, KITTI or EuRoC format")
    columns = len(first.fields)
    if columns not in (_POSITIONS, _TUM, _KITTI, _MATRIX, _EUROC):
        raise InputError(
            f"{first.where} has {columns} columns; give a trajectory as TUM ({_TUM}), KITTI ({_KITTI}), "
            f"EuRoC ({_TUM} or {_EUROC}), a 4x4 matrix ({_MATRIX}) or stamp x y z"
        )
    has_stamps = columns not in (_KITTI, _MATRIX)
    # A stamp and a 4x4 matrix have as many columns as EuRoC's, whose last four are small biases.
    matrices = not has_stamps or (columns == _EUROC and _is_matrix(first.fields[1:]))
    if columns == _EUROC and not matrices and _is_matrix(first.fields[:-1]):
        raise InputError(f"{first.where} has a column after its 4x4 matrix; delete it, or put a stamp first")
    unit_ns, w_first = _conventions(path, first)
    stamps, values = array("q"), array("d")
    for index, row in enumerate(itertools.chain([first], rows)):
        if len(row.fields) != columns:
            raise InputError(f"{row.where} has {len(row.fields)} columns, not {columns}; repair or delete the line")
        numbers = row.numbers(int(has_stamps)) if matrices else row.numbers(1, min(columns, _TUM))
        if not matrices and columns != _POSITIONS and not 0.8 < sum(part * part for part in numbers[3:]) < 1.2:
            raise InputError(f"{row.where}: the quaternion's length is not 1; check the order of the columns")
        stamps.append(row.stamp_ns(unit_ns) if has_stamps else index * _SECOND_NS // 10)
        values.extend(numbers)
    stamps_ns, kept = np.unique(np.array(stamps, np.int64), return_index=True)
    table = np.array(values).reshape(len(stamps), -1)[kept]
    if np.abs(table).max() > 1e12:
        raise InputError(f"{path} holds a value of {np.abs(table).max():.3g}; give positions in metres")
    if matrices:
        return Trajectory(stamps_ns, _matrix_poses(path, table.reshape(len(table), -1, 4)), has_stamps=has_stamps)
    if columns == _POSITIONS:
        return Trajectory(stamps_ns, make_pose(np.tile(np.eye(3), (len(table), 1, 1)), table), has_rotation=False)
    quaternions = np.roll(table[:, 3:], -1, 1) if w_first else table[:, 3:]
    return Trajectory(stamps_ns, make_pose(matrix_from_quaternion(quaternions), table[:, :3]))


def write_trajectory(path: Path, trajectory: Trajectory, form: str = "tum") -> None:
    """Write a trajectory in one of `FORMATS`."""
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(_EUROC_HEADER if form == "euroc" else "")
        for stamp_ns, pose in zip(trajectory.stamps_ns.tolist(), trajectory.poses, strict=True):
            file.write(pose_line(stamp_ns, pose, form))


def pose_line(stamp_ns: int, pose: Array, form: str = "tum") -> str:
    """Return one pose (4, 4) as a line of a file in one of `FORMATS`."""
    if form == "kitti":
        return " ".join(_decimals(pose[:3].ravel())) + "\n"
    position, (x, y, z, w) = _decimals(pose[:3, 3]), _decimals(quaternion_from_matrix(pose[:3, :3]))
    if form == "euroc":
        return ",".join([str(stamp_ns), *position, w, x, y, z]) + "\n"
    return " ".join([seconds_text(stamp_ns), *position, x, y, z, w]) + "\n"


def seconds_text(stamp_ns: int) -> str:
    """Return a stamp in seconds, with every nanosecond."""
    seconds, rest = divmod(abs(stamp_ns), _SECOND_NS)
    return f"{'-' * (stamp_ns < 0)}{seconds}.{rest:09d}"


def _decimals(values: Array) -> list[str]:
    return [f"{round(value, 9) + 0.0:.9f}" for value in values.tolist()]


def _conventions(path: Path, first: Row) -> tuple[int, bool]:
    """Return the stamps' unit in nanoseconds, and whether a quaternion starts with w.

    EuRoC's eight columns look like TUM's, and some programs write TUM's order with EuRoC's nanoseconds.
    """
    head = read_text(path)[:4096].lower()
    header, _, body = head.partition(first.fields[0].lower())
    whole = len(first.fields) == _EUROC and not _is_matrix(first.fields[1:])
    nanoseconds = whole or "[ns]" in header or abs(first.numbers(0, 1)[0]) > 1e16
    if named := re.search(r"\bq(?:_rs)?[_.]?([wx])\b", header):
        w_first = named[1] == "w"
    else:
        w_first = whole or (nanoseconds and bool(re.match(r"[\"']?[,;\t]", body)))
    return 1 if nanoseconds else _SECOND_NS, w_first


def _is_matrix(fields: list[str]) -> bool:
    """Whether 16 fields are a 4x4 pose, by rows or by columns."""
    try:
        matrix = np.array(fields, float).reshape(4, 4)
    except ValueError:
        return False
    return any(np.allclose(last, (0, 0, 0, 1), atol=1e-4) for last in (matrix[3], matrix[:, 3]))


def _matrix_poses(path: Path, matrices: Array) -> Array:
    """Return the poses of 3x4 or 4x4 matrices."""
    wrong = np.flatnonzero((np.abs(matrices[:, 3:] - (0, 0, 0, 1)) > 1e-4).any((1, 2)))
    if len(wrong):
        raise InputError(f"{path}: pose {wrong[0] + 1} does not end in 0 0 0 1; write each 4x4 matrix row by row")
    matrices = matrices[:, :3]
    rotations = nearest_rotation(matrices[:, :, :3])
    wrong = np.flatnonzero(np.abs(rotations - matrices[:, :, :3]).max((1, 2)) > 0.05)
    if len(wrong):
        raise InputError(f"{path}: pose {wrong[0] + 1} holds no rotation; write each matrix row by row")
    return make_pose(rotations, matrices[:, :, 3])
