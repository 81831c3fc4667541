"""sensor_msgs Image and CompressedImage to depth in metres. Errors do not name the topic: the caller knows it."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.messages.codecs import PNG, size_of
from vo_ros.messages.images import DEPTH_HEADER, decompress, unpack_image

#: No depth camera's median lies outside these metres.
_NEAREST_M, _FARTHEST_M = 0.05, 150.0


def decode_depth(message: Any, unpack: Callable[[Any], Array] = unpack_image) -> Array:
    """Return float32 metres (height, width), with unknown depth left as 0, NaN or inf (REP 118)."""
    compressed = hasattr(message, "format")
    values = _decompress_depth(message) if compressed else unpack(message)
    if values.ndim != 2 or values.dtype.itemsize == 1:
        raise InputError(
            f"encoding '{message.format if compressed else message.encoding}' is not depth; "
            "use the topic with 16UC1 millimetres or 32FC1 metres"
        )
    return values if values.dtype.kind == "f" else values.astype(np.float32) / np.float32(1000)


def fit_depth(depth: Array, colour_size: tuple[int, int], encoding: str) -> Array:
    """Return metres at the colour image's size or less. Refuse those that cannot belong to it or to their encoding."""
    (width, height), (full_width, full_height) = size_of(depth), colour_size
    if abs(width * full_height / (height * full_width) - 1) > 0.02:
        raise InputError(
            f"depth of {width}x{height} is not registered to colour of {full_width}x{full_height}; "
            "use the driver's aligned depth topic, or publish the depth's camera_info and TF"
        )
    stride = 1 + width // 40
    sample = depth[::stride, ::stride]
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if len(sample) > 20 and not _NEAREST_M < (median := np.sort(sample)[len(sample) // 2]) < _FARTHEST_M:
        raise InputError(
            f"depth is absurd for its unit: read as {encoding}, its median is {median:.4g} m; "
            "16UC1 must hold millimetres, and 32FC1 metres"
        )
    return cv2.resize(depth, colour_size, interpolation=cv2.INTER_NEAREST) if width > full_width else depth


def _decompress_depth(message: Any) -> Array:
    data = bytes(message.data)
    if "rvl" in message.format:
        raise InputError("compressedDepth in RVL is not supported; set the publisher's format parameter to png")
    if data.startswith(PNG):
        return decompress(data)
    values = decompress(data[DEPTH_HEADER.size :])
    if not message.format.startswith("32FC1"):
        return values
    _, scale, offset = DEPTH_HEADER.unpack_from(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.nan).astype(np.float32)
