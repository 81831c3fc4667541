"""PNG, JPEG and other encoded images to pixels, within size limits, for messages and files alike."""

import struct

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MAX_SIDE_PX

PNG, JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"


class BrokenImage(InputError):
    """One image is missing or does not decode. The rest of its recording may be fine."""


def decode_image(data: bytes) -> Array:
    """Return the pixels of an image file's bytes: grey or BGR, of any depth."""
    check_size(*_claimed_size(data))
    # The decoders would fill the rest of a cut file with grey, or print complaints of their own.
    cut_jpeg = data.startswith(JPEG) and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda", _jpeg_frame(data))
    if not data or cut_jpeg or (data.startswith(PNG) and data.rfind(b"IEND") < 0):
        raise BrokenImage("the image is truncated and does not decode")
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise BrokenImage("the image does not decode")
    check_size(*size_of(pixels))
    return np.ascontiguousarray(pixels[..., :3]) if pixels.ndim == 3 else pixels


def to_grey(pixels: Array) -> Array:
    """Return grey or BGR pixels as (height, width)."""
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY) if pixels.ndim == 3 else pixels


def size_of(pixels: Array) -> tuple[int, int]:
    """Return an image's width and height."""
    return pixels.shape[1], pixels.shape[0]


def check_size(width: int, height: int) -> None:
    """Refuse an image that is over the limit."""
    if max(width, height) > MAX_SIDE_PX:
        raise InputError(f"{width}x{height} is over the limit of {MAX_SIDE_PX} pixels a side; scale the images down")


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
