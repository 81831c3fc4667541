"""A saved map as one SQLite file. docs/maps.md gives the layout. Every later release must read what this writes."""

import math
import os
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera
from vo_ros.loops.graph import edge_type
from vo_ros.loops.keyframe import MOST_POINTS, Keyframe
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.loops.similarity import scale_of

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"VOMP", "big")
_TABLES = {
    "map": "gravity BLOB, ros_from_map BLOB",
    "cameras": "id INTEGER PRIMARY KEY, width INTEGER, height INTEGER, fx REAL, fy REAL, cx REAL, cy REAL, "
    "model TEXT, distortion BLOB",
    "keyframes": "id INTEGER PRIMARY KEY, camera INTEGER, stamp_ns INTEGER, run INTEGER, segment INTEGER, "
    "metric INTEGER, unit_sigma REAL, twin_changed REAL, turn_rate REAL, median_inverse_depth REAL, travelled REAL, "
    "crc INTEGER, pose BLOB, odometry BLOB, gravity BLOB, points BLOB, image BLOB",
    "edges": "id INTEGER PRIMARY KEY, old INTEGER, new INTEGER, loop INTEGER, settled INTEGER, span INTEGER, "
    "crc INTEGER, motion BLOB, covariance BLOB",
}
_POINT = np.dtype(
    [("id", "<i8"), ("pixel", "<f4", 2), ("inverse_depth", "<f4"), ("weight", "<f4"), ("descriptor", "u1", 32)]
)
_EDGE_NUMBERS = ("old", "new", "loop", "settled", "span")
#: No keyframe takes more room with its edges, nor has a larger image.
_MOST_KEYFRAME_BYTES, _MOST_PIXELS, _MOST_EDGES_EACH = 1 << 20, 1 << 20, 32
_RESTORE = "restore it from a copy, or make the map again"


def write_map(path: Path, saved: SavedMap) -> None:
    """Replace a file in one step, so that whatever happens it holds either the old map or the new."""
    part = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        part.unlink(missing_ok=True)
        with closing(sqlite3.connect(part)) as database:
            _fill(database, saved)
        with suppress(OSError):
            shutil.copymode(path, part)
        _flush(part)
        part.replace(path)
        with suppress(OSError):  # not every file system flushes a folder
            _flush(path.parent)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} was not saved ({cause}), and is as it was; make room, or let it be written") from None
    finally:
        with suppress(OSError):
            part.unlink()


def remove_leftovers(path: Path) -> None:
    """Delete what saves of a file left behind when they were killed."""
    for each in path.parent.iterdir():
        if each.suffix == ".part" and each.stem.rpartition(".")[0] == f".{path.name}":
            each.unlink(missing_ok=True)


def read_map(path: Path, most_keyframes: int) -> SavedMap:
    """Return the map in a file, or say why it is refused."""
    with naming(path):
        _check_header(path, most_keyframes)
        try:
            with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
                database.execute("PRAGMA trusted_schema = OFF")
                _check_tables(database, most_keyframes)
                return _read(database)
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError, LookupError, OverflowError, struct.error) as error:
            raise InputError(f"the map is damaged ({error}); {_RESTORE}") from None


def _fill(database: sqlite3.Connection, saved: SavedMap) -> None:
    # No journal, as nothing reads this file before it is whole.
    for pragma in ("journal_mode = OFF", "synchronous = OFF", f"application_id = {_APPLICATION_ID}"):
        database.execute(f"PRAGMA {pragma}")
    database.execute(f"PRAGMA user_version = {VERSION}")
    cameras = {camera: id for id, camera in enumerate(dict.fromkeys(each.camera for each in saved.keyframes))}
    rows: dict[str, Iterable[Any]] = {
        "map": [(_blob(saved.down), None if saved.ros_from_map is None else _blob(saved.ros_from_map))],
        "cameras": [
            (id, c.width, c.height, *map(float, (c.fx, c.fy, c.cx, c.cy)), c.model, _blob(np.array(c.distortion)))
            for c, id in cameras.items()
        ],
        "keyframes": (
            (id, cameras[keyframe.camera], *_keyframe_row(keyframe, pose))
            for id, (keyframe, pose) in enumerate(zip(saved.keyframes, saved.poses, strict=True))
        ),
        "edges": (
            (
                id,
                *(int(edge[name]) for name in _EDGE_NUMBERS),
                *_checked(_blob(edge["motion"]), _blob(edge["covariance"])),
            )
            for id, edge in enumerate(saved.edges)
        ),
    }
    for table, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {table} ({columns})")
        database.executemany(f"INSERT INTO {table} VALUES ({'?, ' * columns.count(',')}?)", rows[table])
    database.commit()


def _keyframe_row(k: Keyframe, pose: Array) -> tuple[Any, ...]:
    points = np.zeros(len(k.ids), _POINT)
    points["id"], points["pixel"], points["descriptor"] = k.ids, k.pixels, k.descriptors
    points["inverse_depth"], points["weight"] = k.inverse_depths, k.depth_weights
    return (
        *map(int, (k.stamp_ns, k.run, k.segment, k.metric)),
        *(None if value == math.inf else float(value) for value in (k.unit_sigma, k.twin_changed)),
        *map(float, (k.turn_rate, k.median_inverse_depth, k.travelled)),
        *_checked(_blob(pose), _blob(k.world_from_camera), _blob(k.down), points.tobytes(), k.jpeg.tobytes()),
    )


def _blob(numbers: Array) -> bytes:
    return numbers.astype("<f8").tobytes()


def _checked(*blobs: bytes) -> tuple[Any, ...]:
    return zlib.crc32(b"".join(blobs)), *blobs


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _check_header(path: Path, most_keyframes: int) -> None:
    """Refuse from the first 100 bytes what SQLite would refuse late, or not at all."""
    if not path.is_file():
        raise InputError(f"{'this is no file' if path.exists() else 'no such file'}; give one that save_map wrote")
    try:
        with path.open("rb") as file:
            header, size = file.read(100), path.stat().st_size
    except OSError as error:
        raise InputError(f"the map cannot be read ({error.strerror}); check its permissions") from None
    if len(header) < 100 and b"SQLite format 3\0".startswith(header[:16]):
        raise InputError(f"the file is truncated to {size} bytes; {_RESTORE}")
    if header[:16] != b"SQLite format 3\0" or int.from_bytes(header[68:72], "big") != _APPLICATION_ID:
        raise InputError("this is not a vo_ros map; give a file that save_map wrote")
    page, pages, version = struct.unpack(">16xH10xI28xI", header[:64])
    if version > VERSION:
        raise InputError(f"the map has version {version}, newer than the {VERSION} that this reads; upgrade vo_ros")
    whole = pages * (65536 if page == 1 else page)
    if size < whole:
        raise InputError(f"the file is truncated to {size} of its {whole} bytes; {_RESTORE}")
    if size > whole:
        raise InputError(f"the file is oversized, with {size} bytes where its header says {whole}; {_RESTORE}")
    if size > most_keyframes * _MOST_KEYFRAME_BYTES:
        raise InputError(f"{size} bytes are too large for {most_keyframes} keyframes; raise loop_max_keyframes")


def _check_tables(database: sqlite3.Connection, most_keyframes: int) -> None:
    """Refuse a view or a computed column, whose SQL would run, and more rows than memory was allowed for."""
    made = dict(database.execute("SELECT name, sql FROM sqlite_master"))
    for table, columns in _TABLES.items():
        _require(made.get(table) == f"CREATE TABLE {table} ({columns})", f"the table {table} is missing or altered")
    keyframes, cameras, edges = (
        database.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in ("keyframes", "cameras", "edges")
    )
    if keyframes > most_keyframes:
        raise InputError(f"the map is too large, with {keyframes} keyframes; set loop_max_keyframes to that or more")
    _require(keyframes > 0, "it has no keyframes")
    _require(cameras <= keyframes and edges <= _MOST_EDGES_EACH * keyframes, "it has too many cameras or edges")


def _read(database: sqlite3.Connection) -> SavedMap:
    def rows(table: str) -> Iterator[Any]:
        return database.execute(f"SELECT * FROM {table} ORDER BY rowid")

    try:
        cameras = {row[0]: _camera(row) for row in rows("cameras")}
    except InputError as error:
        raise ValueError(str(error).partition(";")[0]) from None
    read = [_keyframe(number, row, cameras) for number, row in enumerate(rows("keyframes"))]
    keyframes, poses = [keyframe for keyframe, _ in read], np.stack([pose for _, pose in read])
    _require(keyframes[0].run == 0, "its first keyframe is not of run 0")
    edges = np.array([_edge(row) for row in rows("edges")], edge_type(7))
    ends = np.stack([edges["old"], edges["new"]])
    _require(((ends >= 0) & (ends < len(poses))).all() and (ends[0] != ends[1]).all(), "an edge leads nowhere")
    _require((np.linalg.eigvalsh(edges["covariance"]) > 0).all(), "an edge's covariance is not positive")
    down, frame = database.execute("SELECT * FROM map").fetchone()
    ros_from_map = None if frame is None else _numbers(frame, 4, 4)
    for each in (poses, edges["motion"], np.eye(4) if ros_from_map is None else ros_from_map):
        _require(_are_similarities(each), "a pose is no similarity")
    return SavedMap(keyframes, poses, edges, _numbers(down, 3), ros_from_map)


def _camera(row: Any) -> Camera:
    _, width, height, fx, fy, cx, cy, model, distortion = row
    return Camera(width, height, fx, fy, cx, cy, model, tuple(_numbers(distortion, -1)))


def _keyframe(number: int, row: Any, cameras: dict[int, Camera]) -> tuple[Keyframe, Array]:
    id, camera, stamp_ns, run, segment, metric, unit_sigma, twin_changed, turn_rate, inverse_depth, travelled = row[:11]
    crc, pose, odometry, down, packed, jpeg = row[11:]
    _require(id == number, f"keyframe {number} is missing")
    _require(_checked(*row[12:])[0] == crc, f"keyframe {id} fails its checksum")
    points, camera = np.frombuffer(packed, _POINT), cameras[camera]
    pixels, inverse_depths, weights = (points[name].astype("f4") for name in ("pixel", "inverse_depth", "weight"))
    unit_sigma, twin_changed = (math.inf if each is None else float(each) for each in (unit_sigma, twin_changed))
    sound = len(points) <= MOST_POINTS and np.isfinite(np.column_stack([pixels, inverse_depths, weights])).all()
    sound = sound and inverse_depth > 0 and unit_sigma >= 0 and math.isfinite(turn_rate + inverse_depth + travelled)
    _require(sound and min(run, segment) >= 0, f"keyframe {id} has values out of range")
    fits = _jpeg_size(jpeg) == (camera.height, camera.width) and camera.height * camera.width <= _MOST_PIXELS
    _require(fits, f"the image of keyframe {id} does not fit its camera")
    keyframe = Keyframe(
        stamp_ns=int(stamp_ns),
        world_from_camera=_numbers(odometry, 4, 4),
        segment=int(segment),
        camera=camera,
        turn_rate=turn_rate,
        ids=points["id"].astype(np.int64),
        pixels=pixels,
        descriptors=points["descriptor"].copy(),
        inverse_depths=inverse_depths,
        depth_weights=weights,
        median_inverse_depth=inverse_depth,
        jpeg=np.frombuffer(jpeg, np.uint8),
        metric=bool(metric),
        unit_sigma=unit_sigma,
        down=_numbers(down, 3),
        run=int(run),
        travelled=travelled,
        twin_changed=twin_changed,
    )
    return keyframe, _numbers(pose, 4, 4)


def _edge(row: Any) -> tuple[Any, ...]:
    id, old, new, loop, settled, span, crc, motion, covariance = row
    _require(_checked(motion, covariance)[0] == crc and span > 0, f"edge {id} fails its checksum")
    return old, new, _numbers(motion, 4, 4), loop, settled, span, _numbers(covariance, 7, 7)


def _numbers(blob: bytes, *shape: int) -> Array:
    numbers = np.frombuffer(blob, "<f8").astype(float).reshape(shape)
    _require(np.isfinite(numbers).all(), "a number is not finite")
    return numbers


def _are_similarities(poses: Array) -> bool:
    with np.errstate(all="ignore"):
        rotations = poses[..., :3, :3] / scale_of(poses)[..., None, None]
        square = np.allclose(rotations @ rotations.swapaxes(-1, -2), np.eye(3), atol=1e-4)
        return bool(square and (np.linalg.det(rotations) > 0).all() and np.allclose(poses[..., 3, :], [0, 0, 0, 1]))


def _jpeg_size(jpeg: bytes) -> tuple[int, ...]:
    """Return the height and width in a baseline JPEG's header, with no need to decode it."""
    at = 2
    while jpeg[at : at + 2] != b"\xff\xc0":
        at += 2 + struct.unpack_from(">H", jpeg, at + 2)[0]
    return struct.unpack_from(">HH", jpeg, at + 5)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
