"""Picture files: finding them in order, and decoding them within limits."""

import re
import struct
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import MAX_SIDE_PX, Camera
from vo_ros.recordings.text import read_bytes

SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
MAX_PICTURE_BYTES = 256 << 20
PNG, JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"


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
    """Return a file's pixels as they are stored: grey or BGR, of any depth."""
    if not path.exists():
        raise BrokenPicture(f"{path} is missing")
    data = read_bytes(path, MAX_PICTURE_BYTES)
    with naming(path):
        return decode_picture(data)


def decode_picture(data: bytes) -> Array:
    """Return the pixels of a picture file's bytes: grey or BGR, of any depth."""
    check_size(*_claimed_size(data))
    # The decoders would fill the rest of a cut file with grey, or print complaints of their own.
    cut_jpeg = data.startswith(JPEG) and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda", _jpeg_frame(data))
    if not data or cut_jpeg or (data.startswith(PNG) and data.rfind(b"IEND") < 0):
        raise BrokenPicture("the picture is truncated and does not decode")
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise BrokenPicture("the picture does not decode")
    check_size(*size_of(pixels))
    return np.ascontiguousarray(pixels[..., :3]) if pixels.ndim == 3 else pixels


class EightBits:
    """Brings one camera's pictures to uint8.

    Cameras put 10, 12 or 14 bits in 16 without saying so. The depth only grows, so that the gain cannot flicker.
    """

    def __init__(self) -> None:
        self._bits = 8

    def __call__(self, pixels: Array) -> Array:
        if pixels.dtype == np.uint8:
            return pixels
        if pixels.dtype != np.uint16:
            raise InputError(f"pixels of type {pixels.dtype} are not a camera's; save pictures with 8 or 16 bits")
        needed = int(pixels.max()).bit_length()
        self._bits = max(self._bits, needed + needed % 2)
        return (pixels >> (self._bits - 8)).astype(np.uint8)


def to_grey(pixels: Array) -> Array:
    """Return grey or BGR pixels as (height, width)."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.ndim == 3 else pixels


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
        grey = to_grey(read_picture(Path(path).expanduser()))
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


def check_size(width: int, height: int) -> None:
    """Refuse a picture that is over the limit."""
    if max(width, height) > MAX_SIDE_PX:
        raise InputError(f"{width}x{height} is over the limit of {MAX_SIDE_PX} pixels a side; scale the pictures down")


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _claimed_size(data: bytes) -> tuple[int, int]:
    """The size in a PNG's or JPEG's header, so that a small file cannot claim gigabytes."""
    if data.startswith(PNG) and len(data) > 24:
        return struct.unpack_from(">II", data, 16)
    if data.startswith(JPEG) and (at := _jpeg_frame(data)):
        height, width = struct.unpack_from(">HH", data, at + 5)
        return width, height
    return 0, 0


def _jpeg_frame(data: bytes) -> int:
    """Where a JPEG's frame header starts, past any thumbnail, or 0."""
    at = 2
    while at + 9 <= len(data) and data[at] == 0xFF:
        marker, length = struct.unpack_from(">xBH", data, at)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            return at
        at += 1 if marker == 0xFF else 2 + length
    return 0
