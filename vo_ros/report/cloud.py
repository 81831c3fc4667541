"""PLY files: a run's landmarks as a stream, and any cloud at once."""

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
        self._file.write(_header(self._count, "landmarks"))

    def add(self, landmarks: Landmarks) -> None:
        """Take the present local map."""
        self._write(~np.isin(self._living.ids, landmarks.ids))
        self._living = landmarks

    def close(self) -> None:
        """Write the last local map and the count."""
        with self._file:
            self._write(np.ones(len(self._living.ids), bool))
            self._file.seek(0)
            self._file.write(_header(self._count, "landmarks"))

    def _write(self, chosen: Array) -> None:
        chosen = chosen & np.isfinite(self._living.points).all(1)
        greys = np.clip(self._living.intensities[chosen, None], 0, 255)
        self._file.write(_vertices(self._living.points[chosen], greys))
        self._count += len(greys)


def write_cloud(path: Path, points: Array, colours: Array) -> None:
    """Write points (N, 3) with their RGB (N, 3)."""
    path.write_bytes(_header(len(points), "dense map") + _vertices(points, colours))


def _vertices(points: Array, colours: Array) -> bytes:
    vertices = np.zeros(len(points), _VERTEX)
    vertices["position"], vertices["colour"] = points, colours
    return vertices.tobytes()


def _header(count: int, content: str) -> bytes:
    # The comment gives up the room that the count takes, so that the header can be written over.
    padding = "." * (12 - len(str(count)))
    lines = ["ply", "format binary_little_endian 1.0", f"comment vo_ros {content}{padding}"]
    lines += [f"element vertex {count}", *(f"property float {axis}" for axis in "xyz")]
    lines += [*(f"property uchar {colour}" for colour in ("red", "green", "blue")), "end_header", ""]
    return "\n".join(lines).encode()
