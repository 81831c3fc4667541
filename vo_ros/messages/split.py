"""Stereo cameras that send both views in one image."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError

#: Where the left view and the right view lie.
SPLITS = ("none", "left_right", "right_left", "top_bottom")


def split_views(pixels: Array, split: str) -> list[Array]:
    """Return the left and the right view of an image, or with `none` the image alone."""
    if split == "none":
        return [pixels]
    axis = 0 if split == "top_bottom" else 1
    if pixels.shape[axis] % 2:
        raise InputError(f"an image of {pixels.shape[1]}x{pixels.shape[0]} has no two equal halves; unset split")
    views = [np.ascontiguousarray(half) for half in np.split(pixels, 2, axis)]
    return views[::-1] if split == "right_left" else views


def view_sizes(size: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the widths and heights that a view could have, in an image that holds two."""
    return [(size[0] // 2, size[1]), (size[0], size[1] // 2)]


def check_one_view(size: tuple[int, int], calibrated: tuple[int, int], setting: str) -> None:
    """Refuse an image that is two of its calibration's. `setting` is what the user types before a split's name."""
    for view, how, split in zip(view_sizes(size), ("side by side", "one above the other"), SPLITS[1::2], strict=True):
        if view == calibrated:
            raise InputError(
                f"the image of {size[0]}x{size[1]} holds both views {how}, as the calibration is for "
                f"{view[0]}x{view[1]}; split it with {setting}{split}"
            )
