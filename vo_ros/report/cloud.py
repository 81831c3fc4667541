"""Stream a run's landmarks into a PLY file."""

from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.odometry.frame import Landmarks

_VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])


class CloudWriter:
    """Writes each landmark once, where the map last had it, and so holds no more than the local map."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._count = 0
        self._living = Landmarks(np.zeros(0, int), np.zeros((0, 3)), np.zeros(0))
        self._write_header()

    def add(self, landmarks: Landmarks) -> None:
        """Take the present local map."""
        self._write(~np.isin(self._living.ids, landmarks.ids))
        self._living = landmarks

    def close(self) -> None:
        """Write the last local map and the count."""
        with self._file:
            self._write(np.ones(len(self._living.ids), bool))
            self._file.seek(0)
            self._write_header()

    def _write(self, chosen: Array) -> None:
        chosen = chosen & np.isfinite(self._living.points).all(1)
        vertices = np.zeros(chosen.sum(), _VERTEX)
        vertices["position"] = self._living.points[chosen]
        vertices["colour"] = np.clip(self._living.intensities[chosen, None], 0, 255)
        self._file.write(vertices.tobytes())
        self._count += len(vertices)

    def _write_header(self) -> None:
        # The comment gives up the room that the count takes, so that the header can be written over.
        padding = "." * (12 - len(str(self._count)))
        lines = ["ply", "format binary_little_endian 1.0", f"comment vo_ros landmarks{padding}"]
        lines += [f"element vertex {self._count}", *(f"property float {axis}" for axis in "xyz")]
        lines += [*(f"property uchar {colour}" for colour in ("red", "green", "blue")), "end_header", ""]
        self._file.write("\n".join(lines).encode())
