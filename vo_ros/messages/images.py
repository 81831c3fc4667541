"""sensor_msgs Image and CompressedImage to grey images, and back."""

import struct
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MAX_SIDE_PX
from vo_ros.messages.codecs import JPEG, PNG, decode_image

# OpenCV names a Bayer pattern by its second row, ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
_COLOUR = {
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "mono": (1, None),
    **{f"bayer_{pattern}": (1, code) for pattern, code in _BAYER.items()},
}
#: Encoding -> element type, channels, and OpenCV's conversion to grey.
_ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    **{f"{name}{bits}": (f"u{bits // 8}", *rest) for name, rest in _COLOUR.items() for bits in (8, 16)},
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", 2, cv2.COLOR_YUV2GRAY_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", 2, cv2.COLOR_YUV2GRAY_YUY2)),
    "8UC1": ("u1", 1, None),
    "8UC3": ("u1", 3, cv2.COLOR_BGR2GRAY),
    "8UC4": ("u1", 4, cv2.COLOR_BGRA2GRAY),
    "16UC1": ("u2", 1, None),
    "32FC1": ("f4", 1, None),
}
#: What precedes the PNG in compressedDepth: a format number, and the two terms of the inverse-depth quantisation.
DEPTH_HEADER = struct.Struct("<iff")


def unpack_image(message: Any) -> Array:
    """Return an Image's pixels, (height, width) or (height, width, channels), in this machine's byte order."""
    kind, channels = checked_layout(message)
    rows = np.frombuffer(message.data, np.uint8).reshape(message.height, -1)
    pixels = np.ascontiguousarray(rows[:, : message.width * channels * kind.itemsize]).view(kind)
    shape = (message.height, message.width, channels)[: 2 if channels == 1 else 3]
    return pixels.astype(kind.newbyteorder("="), copy=False).reshape(shape)


def checked_layout(message: Any) -> "tuple[np.dtype[Any], int]":
    """Return an Image's element type and channel count, once its fields are known to agree with its data."""
    if message.encoding not in _ENCODINGS:
        raise InputError(f"encoding '{message.encoding}' is not supported; set the driver to mono8, bgr8 or rgb8")
    code, channels, _ = _ENCODINGS[message.encoding]
    kind = np.dtype((">" if message.is_bigendian else "<") + code)
    _check_size(message.width, message.height)
    step = max(message.step, message.width * channels * kind.itemsize)
    if len(message.data) != step * message.height:
        fault = "truncated" if len(message.data) < step * message.height else "oversized"
        raise InputError(
            f"{fault} image: data has {len(message.data)} bytes, but {message.width}x{message.height} "
            f"{message.encoding} with step {message.step} takes {step * message.height}; check the publisher"
        )
    return kind, channels


def decode_grey(message: Any, unpack: Callable[[Any], Array] = unpack_image) -> Array:
    """Return an Image or a CompressedImage as uint8 or uint16 (height, width). Errors do not name the topic."""
    if hasattr(message, "format"):
        pixels = decompress(bytes(message.data))
        # image_transport writes "SOURCE; CODEC compressed TARGET". For JPEG it makes a mosaic grey, and names mono8
        # as the target. For PNG it names none, and the mosaic is as it was.
        source, _, rest = (part.strip() for part in message.format.partition(";"))
        mosaic = source.startswith("bayer") and source in _ENCODINGS and "mono" not in rest
        conversion = _COLOUR["bgr"][1] if pixels.ndim == 3 else _ENCODINGS[source][2] if mosaic else None
    else:
        pixels = unpack(message)
        conversion = _ENCODINGS[message.encoding][2]
    if pixels.dtype.kind == "f":
        raise InputError("encoding 32FC1 is depth, not an image; check which topic is which")
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def decode_colour(message: Any) -> "Array | None":
    """Return an image that `decode_grey` accepts as BGR, or None unless it is plain 8-bit colour."""
    if hasattr(message, "format"):
        pixels = decompress(bytes(message.data))
    elif message.encoding in ("bgr8", "bgra8", "rgb8", "rgba8"):
        pixels = unpack_image(message)[..., [2, 1, 0] if message.encoding.startswith("rgb") else [0, 1, 2]]
    else:
        return None
    return pixels if pixels.ndim == 3 and pixels.dtype == np.uint8 else None


def image_fields(pixels: Array) -> dict[str, Any]:
    """Return an Image's fields but the header, for grey, BGR, uint16 millimetres or float32 metres. `data` is uint8."""
    encoding = "bgr8" if pixels.ndim == 3 else {1: "mono8", 2: "16UC1", 4: "32FC1"}[pixels.dtype.itemsize]
    data = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    height, width = pixels.shape[:2]
    fields = {"height": height, "width": width, "encoding": encoding, "is_bigendian": 0}
    return {**fields, "step": len(data) // height, "data": data}


def compressed_fields(pixels: Array, codec: str = "jpeg") -> dict[str, Any]:
    """Return a CompressedImage's fields but the header: grey as `jpeg` or `png`, float32 metres as compressedDepth."""
    if pixels.dtype.kind != "f":
        data = cv2.imencode(f".{codec}", pixels)[1]
        return {"format": f"mono8; {codec} compressed mono8", "data": data.reshape(-1)}
    millimetres = np.where((pixels > 0) & (pixels < 65.535), pixels * 1000 + 0.5, 0).astype(np.uint16)
    packed = DEPTH_HEADER.pack(0, 0, 0) + cv2.imencode(".png", millimetres)[1].tobytes()
    return {"format": "16UC1; compressedDepth png", "data": np.frombuffer(packed, np.uint8)}


def _check_size(width: int, height: int) -> None:
    if min(width, height) < 4 or max(width, height) > MAX_SIDE_PX:
        raise InputError(f"image of {width}x{height}: each side must be 4 to {MAX_SIDE_PX} pixels; check the publisher")


def decompress(data: bytes) -> Array:
    """Return the pixels of a CompressedImage's data."""
    # Only these two tell their size before they are decoded, so that a small message cannot claim gigabytes.
    if not data.startswith((PNG, JPEG)):
        raise InputError("truncated compressed image, or neither JPEG nor PNG; check the publisher")
    pixels = decode_image(data)
    _check_size(pixels.shape[1], pixels.shape[0])
    return pixels
