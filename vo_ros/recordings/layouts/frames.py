"""Decode a source's frames into frames, going past the odd broken one."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import cv2

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.messages.codecs import BrokenImage, size_of, to_grey
from vo_ros.messages.grey_window import GreyWindow
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.layouts.source import EncodedFrame, EncodedImage

_log = logging.getLogger(__name__)
#: Skipped frames that get a warning each. The rest are counted.
_NAMED_SKIPS = 5


def image_size(path: Path, encoded_frames: Iterable[EncodedFrame]) -> tuple[int, int]:
    """Return the width and height of the first image that decodes."""
    faults: list[str] = []
    for encoded in encoded_frames:
        try:
            return size_of(encoded.image.decode())
        except BrokenImage as error:
            faults = faults or [str(error)]
    raise _nothing_usable(path, faults)


def decode_frames(path: Path, encoded_frames: Iterable[EncodedFrame], rig: Rig, partner: str) -> Iterator[Frame]:
    """Yield frames in order of time and in their own colours.

    A frame that lacks an image is skipped with a warning. An image of the wrong size is an error.
    """
    window = GreyWindow()
    last_ns, skipped, held = None, 0, []
    for encoded in encoded_frames:
        try:
            if last_ns is not None and encoded.stamp_ns <= last_ns:
                raise BrokenImage(f"{encoded.image.name} is not stamped later than the frame before it")
            frame = _decode(encoded, rig, partner, window)
        except BrokenImage as error:
            skipped += 1
            held += [str(error)] if skipped <= _NAMED_SKIPS else []
            continue
        _warn(held)  # only now, so that a recording without one good frame gets one message
        last_ns = encoded.stamp_ns
        yield frame
    if last_ns is None:
        raise _nothing_usable(path, held)
    _warn(held)
    if skipped > _NAMED_SKIPS:
        _log.warning("%s: %d frames were skipped in all", path, skipped)


def in_grey(frame: Frame) -> Frame:
    """Return a decoded frame as the odometry takes it."""
    right, colour = (
        None if frame.right is None else to_grey(frame.right),
        frame.image if frame.image.ndim == 3 else None,
    )
    return replace(frame, image=to_grey(frame.image), right=right, colour=colour)


def _decode(encoded: EncodedFrame, rig: Rig, partner: str, window: GreyWindow) -> Frame:
    views, depth = [_sized(encoded.image, rig.camera)], None
    if partner:
        if encoded.partner is None:
            raise BrokenImage(f"{encoded.image.name} has no {partner} image to go with it")
        if partner == "right" and rig.right is not None:
            views.append(_sized(encoded.partner, rig.right))
        else:
            depth = _depth(encoded.partner, rig.camera)
    with naming(encoded.image.name):
        image, *right = window(*views)
    return Frame(encoded.stamp_ns, image, right[0] if right else None, depth, encoded.range_m)


def _depth(image: EncodedImage, camera: Camera) -> Array:
    depth = image.decode()
    width, height = size_of(depth)
    if abs(width * camera.height / camera.width - height) > max(1, 0.01 * height):
        raise InputError(
            f"{image.name} is {width}x{height}, which does not cover the colour image's size of "
            f"{camera.width}x{camera.height}; use depth that is registered to the colour camera"
        )
    if width > camera.width:
        return cv2.resize(depth, (camera.width, camera.height), interpolation=cv2.INTER_NEAREST)
    return depth


def _sized(image: EncodedImage, camera: Camera) -> Array:
    pixels = image.decode()
    if size_of(pixels) != (camera.width, camera.height):
        raise InputError(
            f"{image.name} is {pixels.shape[1]}x{pixels.shape[0]}, but the camera's image size is "
            f"{camera.width}x{camera.height}; remove the image or resize it"
        )
    return pixels


def _warn(faults: list[str]) -> None:
    while faults:
        _log.warning("%s; the frame is skipped", faults.pop(0))


def _nothing_usable(path: Path, faults: list[str]) -> InputError:
    cause = faults[0] if faults else "it has no images"
    return InputError(f"{path} has no usable frame: {cause}; copy or record it again")
