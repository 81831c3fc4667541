"""Online calibration's corrections, as the nearest rig that a calibration file can hold."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from vo_ros.arrays import Array
from vo_ros.geometry.camera import OPENCV_MODELS, Camera, Rig
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import make_pose, transform
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.window.online_calibration import OnlineCalibration


def learned_rig(rig: Rig, right_from_left: "Array | None", calibration: OnlineCalibration) -> Rig:
    """Return a rig that sees as the corrected one does, given the right camera's present pose. It has no shutter."""
    camera = rig.camera
    if camera.model not in OPENCV_MODELS or not calibration.coefficients.any():
        return Rig(camera, rig.right, right_from_left)
    pixels = np.array([(x, y) for x in np.linspace(0.05, 0.95, 13) for y in np.linspace(0.05, 0.95, 9)])
    pixels *= camera.width, camera.height
    measured = np.vstack([camera.normalize(pixels).T, np.full(len(pixels), 0.03 / (rig.baseline or 1))])
    corrected = measured + calibration.shifts(measured, np.zeros(3))
    lens = least_squares(lambda step: (_bent(camera, step).pixels(corrected[:2].T) - pixels).ravel(), np.zeros(2)).x
    if rig.right is None or right_from_left is None:
        return Rig(_bent(camera, lens))
    right = _bent(rig.right, lens)
    seen = rig.right.project(transform(right_from_left, homogeneous(measured[:2].T) / measured[2, :, None]))
    points = homogeneous(corrected[:2].T) / corrected[2, :, None]

    def turned(rotation_vector: Array) -> Array:
        return make_pose(so3_exp(rotation_vector), np.zeros(3)) @ right_from_left

    turn = least_squares(lambda step: (right.project(transform(turned(step), points)) - seen).ravel(), np.zeros(3)).x
    return Rig(_bent(camera, lens), right, turned(turn))


def _bent(camera: Camera, step: Array) -> Camera:
    """Return a camera with a share more focal length, and more of its first distortion coefficient."""
    gain, (first, *rest) = 1 + float(step[0]), camera.distortion
    return replace(camera, fx=camera.fx * gain, fy=camera.fy * gain, distortion=(first + float(step[1]), *rest))
