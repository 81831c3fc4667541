"""Sources whose second image has to be made: cut from the first, or registered to it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.camera import Camera
from vo_ros.messages.registration import Registration
from vo_ros.messages.split import split_views
from vo_ros.recordings.layouts.source import EncodedFrame, EncodedImage, Source

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def with_split_views(source: Source, split: str, right: bool) -> Source:
    """Return a source with the left view of each image and, if `right`, the other as its partner."""

    def split_frame(frame: EncodedFrame) -> EncodedFrame:
        views = cache(partial(_changed, frame.image, partial(split_views, split=split)))
        partner = EncodedImage(frame.image.name, lambda: views()[1]) if right else frame.partner
        return replace(frame, image=EncodedImage(frame.image.name, lambda: views()[0]), partner=partner)

    partner = "right" if right else source.partner
    return replace(source, partner=partner, encoded_frames=lambda: map(split_frame, source.encoded_frames()))


def with_registered_depth(source: Source, colour: Camera) -> Source:
    """Return a source whose depth is in the colour camera's view, or warn that it cannot be."""
    if source.depth_origin is None:
        return source
    registration = Registration(colour, source.depth_origin())
    if registration.warning:
        _log.warning("%s", registration.warning)

    def register(frame: EncodedFrame) -> EncodedFrame:
        depth = frame.partner
        return replace(frame, partner=depth and EncodedImage(depth.name, partial(_changed, depth, registration)))

    return replace(source, encoded_frames=lambda: map(register, source.encoded_frames()))


def _changed(image: EncodedImage, change: Callable[[Array], _T]) -> _T:
    pixels = image.decode()
    with naming(image.name):
        return change(pixels)
