"""Picture files: finding them in order, and decoding them within limits."""

import re
import struct
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MAX_SIDE_PX, Camera
from vo_ros.recordings.text import read_bytes

SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
MAX_PICTURE_BYTES = 256 << 20


class BrokenPicture(InputError):
    """One picture is missing or does not decode. The rest of its recording may be fine."""


def children(folder: Path) -> list[Path]:
    """Return what a folder holds but hidden files, with numbers in order of value. A file holds nothing."""
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}); check its permissions") from None
    return sorted(found, key=_natural)


def list_pictures(folder: Path) -> list[Path]:
    """Return a folder's pictures in order. Among numbered ones, a picture without a number is a stray."""
    pictures = [path for path in children(folder) if path.suffix.lower() in SUFFIXES]
    numbered = [path for path in pictures if re.search(r"\d", path.stem)]
    return numbered if 2 * len(numbered) > len(pictures) else pictures


def read_picture(path: Path) -> Array:
    """Return a file's pixels as they are stored: grey, BGR or BGRA, of any depth."""
    if not path.exists():
        raise BrokenPicture(f"{path} is missing")
    data = read_bytes(path, MAX_PICTURE_BYTES)
    _check_size(path, *_claimed_size(data))
    # The decoders would fill the rest of a cut file with grey, or print complaints of their own.
    cut_jpeg = data.startswith(b"\xff\xd8") and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda")
    if not data or cut_jpeg or (data.startswith(b"\x89PNG") and b"IEND" not in data):
        raise BrokenPicture(f"{path} is cut short and does not decode")
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise BrokenPicture(f"{path} does not decode as a picture")
    _check_size(path, *size_of(pixels))
    return pixels


def read_grey(path: Path) -> Array:
    """Return a picture as uint8 (height, width)."""
    return to_grey(read_picture(path))


def to_grey(pixels: Array) -> Array:
    """Return grey, BGR or BGRA pixels as uint8 (height, width)."""
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if pixels.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)
    return pixels if pixels.dtype == np.uint8 else (pixels >> 8).astype(np.uint8)


def read_depth(path: Path, units_per_metre: float) -> Array:
    """Return float32 metres (height, width) from 16-bit units, or from floats that are metres already."""
    values = read_picture(path)
    if values.ndim != 2 or values.dtype.itemsize == 1:
        raise InputError(f"{path} is not a depth picture; depth has one channel of 16 bits or of floats")
    return values.astype(np.float32) / np.float32(1 if values.dtype.kind == "f" else units_per_metre)


def read_mask(path: str | Path, camera: Camera) -> "Array | None":
    """Return a mask as uint8 (height, width), 0 where the picture is to be ignored. An empty path gives None."""
    if not str(path):
        return None
    try:
        grey = read_grey(Path(path).expanduser())
    except BrokenPicture as error:
        raise InputError(f"mask {error}; give a picture that is black where the robot sees itself") from None
    if size_of(grey) != (camera.width, camera.height):
        raise InputError(
            f"mask {path} is {grey.shape[1]}x{grey.shape[0]}, but the camera's pictures are "
            f"{camera.width}x{camera.height}; draw it at that size"
        )
    if not grey.any():
        raise InputError(f"mask {path} is all black, which hides everything; paint what is to be tracked white")
    return np.where(grey > grey.max() // 2, 255, 0).astype(np.uint8)


def size_of(pixels: Array) -> tuple[int, int]:
    """Return a picture's width and height."""
    return pixels.shape[1], pixels.shape[0]


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _claimed_size(data: bytes) -> tuple[int, int]:
    """The size in a PNG's header, so that a small file cannot claim gigabytes."""
    return struct.unpack_from(">II", data, 16) if data.startswith(b"\x89PNG") and len(data) > 24 else (0, 0)


def _check_size(path: Path, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE_PX:
        raise InputError(f"{path} is {width}x{height}, over the limit of {MAX_SIDE_PX} pixels a side; scale it down")
