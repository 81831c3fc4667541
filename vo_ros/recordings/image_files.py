"""Image files: finding them in order, and reading them within limits."""

import re
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera
from vo_ros.messages.codecs import BrokenImage, decode_image, size_of, to_grey
from vo_ros.recordings.text import read_bytes

SUFFIXES = (".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp")
MAX_IMAGE_BYTES = 256 << 20


def children(folder: Path) -> list[Path]:
    """Return what a folder holds but hidden files, with numbers in order of value. A file holds nothing."""
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}); check its permissions") from None
    return sorted(found, key=_natural)


def list_images(folder: Path) -> list[Path]:
    """Return a folder's images in order. Among numbered ones, an image without a number is a stray."""
    images = [path for path in children(folder) if path.suffix.lower() in SUFFIXES]
    numbered = [path for path in images if re.search(r"\d", path.stem)]
    return numbered if 2 * len(numbered) > len(images) else images


def read_image(path: Path) -> Array:
    """Return a file's pixels as they are stored: grey or BGR, of any depth."""
    if not path.exists():
        raise BrokenImage(f"{path} is missing")
    data = read_bytes(path, MAX_IMAGE_BYTES)
    with naming(path):
        return decode_image(data)


def read_depth(path: Path, units_per_metre: float) -> Array:
    """Return float32 metres (height, width) from 16-bit units, or from floats that are metres already."""
    values = read_image(path)
    if values.ndim != 2 or values.dtype.itemsize == 1:
        raise InputError(f"{path} is not a depth image; depth has one channel of 16 bits or of floats")
    return values.astype(np.float32) / np.float32(1 if values.dtype.kind == "f" else units_per_metre)


def read_mask(path: str | Path, camera: Camera) -> "Array | None":
    """Return a mask as uint8 (height, width), 0 where the image is to be ignored. An empty path gives None."""
    if not str(path):
        return None
    try:
        grey = to_grey(read_image(Path(path).expanduser()))
    except BrokenImage as error:
        raise InputError(f"mask {error}; give an image that is black where the robot sees itself") from None
    if size_of(grey) != (camera.width, camera.height):
        raise InputError(
            f"mask {path} is {grey.shape[1]}x{grey.shape[0]}, but the camera's images are "
            f"{camera.width}x{camera.height}; draw it at that size"
        )
    if not grey.any():
        raise InputError(f"mask {path} is all black, which hides everything; paint what is to be tracked white")
    return np.where(grey > grey.max() // 2, 255, 0).astype(np.uint8)


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
