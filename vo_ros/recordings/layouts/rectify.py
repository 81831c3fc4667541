"""Rectify a stereo pair's images."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.calibration import Wanted
from vo_ros.recordings.calibration.kitti import rig_from_projections


def rectifier(rig: Rig) -> tuple[Rig, Callable[[Frame], Frame]]:
    """Return the rig with aligned rows and no empty border, and what takes frames to it. Other rigs are kept."""
    if (
        rig.right is None
        or rig.right_from_left is None
        or not rig.camera.distorted
        or not {rig.camera.model, rig.right.model} <= {"plumb_bob", "rational_polynomial"}
    ):
        return rig, lambda frame: frame
    size = rig.camera.width, rig.camera.height
    lenses = [(camera.matrix, np.array(camera.distortion)) for camera in (rig.camera, rig.right)]
    rotation, shift = rig.right_from_left[:3, :3].copy(), rig.right_from_left[:3, 3:].copy()
    found = cv2.stereoRectify(*lenses[0], *lenses[1], size, rotation, shift, flags=cv2.CALIB_ZERO_DISPARITY, alpha=0)
    left, right = (
        cv2.initUndistortRectifyMap(*lenses[side], found[side], found[2 + side], size, cv2.CV_16SC2) for side in (0, 1)
    )

    def rectify(frame: Frame) -> Frame:
        seen = None if frame.right is None else _remap(frame.right, right)
        return replace(frame, image=_remap(frame.image, left), right=seen)

    return rig_from_projections(found[2:4], Wanted(size)), rectify


def _remap(pixels: Array, maps: tuple[Array, Array]) -> Array:
    return cv2.remap(pixels, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
