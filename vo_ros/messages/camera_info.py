"""sensor_msgs CameraInfo to cameras and rigs, and back. Errors name the field; the caller adds the topic."""

from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import MODELS, Camera, Rig, stated_camera, stated_matrix
from vo_ros.geometry.pose import make_pose

_MODEL_ALIASES = {"": "plumb_bob", "radtan": "plumb_bob", "fisheye": "equidistant", "kannala_brandt": "equidistant"}


def camera_from_info(info: Any, rectified: bool = False, size: tuple[int, int] | None = None) -> Camera:
    """Return the camera of the images that go with `info`: from P if they are rectified, else from K and D.

    Binning and a region of interest are applied. `size` is the images' (width, height), to check against.
    """
    k, p = _matrix(info, "k"), _matrix(info, "p")
    if not (k[0, 0] > 0 or p[0, 0] > 0):
        raise InputError("camera_info has no focal length: K and P are all zero or invalid; calibrate the camera")
    from_p = p[0, 0] > 0 and (rectified or not k[0, 0] > 0)
    (fx, _, cx), (_, fy, cy) = (p if from_p else k)[:2, :3].tolist()
    model, distortion = ("plumb_bob", ()) if from_p else _lens(info)

    roi, bin_x, bin_y = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    if info.width and (roi.x_offset + roi.width > info.width or roi.y_offset + roi.height > info.height):
        raise InputError(f"camera_info roi reaches outside its width and height, {info.width}x{info.height}; fix roi")
    width, height = (roi.width or info.width) // bin_x, (roi.height or info.height) // bin_y
    if size and not (width and height):
        width, height = size
    if size and size != (width, height):
        raise InputError(
            f"camera_info width and height give {width}x{height} (after binning and roi), but the image is "
            f"{size[0]}x{size[1]}; calibrate at the size in use, or set binning_x, binning_y and roi"
        )
    if roi.x_offset or bin_x > 1:
        cx = (cx - roi.x_offset + 0.5) / bin_x - 0.5
    if roi.y_offset or bin_y > 1:
        cy = (cy - roi.y_offset + 0.5) / bin_y - 0.5
    return stated_camera(int(width), int(height), (fx / bin_x, fy / bin_y, cx, cy), model, distortion)


def rig_from_infos(
    left: Any,
    right: Any,
    rectified: bool = True,
    right_from_left: "Array | None" = None,
    size: tuple[int, int] | None = None,
) -> Rig:
    """Return a stereo rig. `right_from_left`, from TF, serves where P holds no baseline or one of the wrong sign.

    A pair whose P only repeats K and does not align the rows was never rectified, whatever `rectified` says.
    """
    if not _rows_align(left, right) and all(_repeats_k(info) for info in (left, right)):
        rectified = False
    cameras = [camera_from_info(info, rectified, size) for info in (left, right)]
    shift = _shift(right) - _shift(left)
    sideways = abs(shift[0]) >= abs(shift[1])
    if np.linalg.norm(shift) > 1e-4 and not (sideways and shift[0] > 0):
        to_left, to_right = (np.eye(3) if rectified else _rotation(info) for info in (left, right))
        return Rig(cameras[0], cameras[1], make_pose(to_right.T @ to_left, to_right.T @ shift))
    if right_from_left is not None and np.linalg.norm(right_from_left[:3, 3]) > 1e-4:
        if right_from_left[0, 3] <= abs(right_from_left[1, 3]):
            return Rig(cameras[0], cameras[1], right_from_left)
        raise InputError("the cameras are swapped: TF puts the right one on the left; swap the left and right topics")
    if _shift(left)[0] < -1e-4:
        raise InputError("the cameras are swapped: the left P[3] holds the baseline; swap the left and right topics")
    if shift[0] > 1e-4:
        raise InputError(
            f"the baseline has the wrong sign: the right P[3] is {_matrix(right, 'p')[0, 3]:.4g}, and must be "
            "-fx * baseline; negate it, or swap the topics if the cameras are swapped"
        )
    raise InputError(
        "the stereo baseline is zero: the right P[3] is 0 and TF does not separate the two optical frames; "
        "calibrate the cameras as a pair, or publish that transform"
    )


def info_fields(rig: Rig) -> list[dict[str, Any]]:
    """Return the fields, but the header and roi, of each camera's CameraInfo. `rig_from_infos` gives the rig back.

    A rectified pair gets the usual P. A raw pair keeps K and D, with the right camera's pose in its R and P.
    """
    fields = [_fields(rig.camera, np.eye(3), np.zeros(3))]
    if rig.right is not None and rig.right_from_left is not None:
        rotation = rig.right_from_left[:3, :3]
        shift = np.linalg.solve(rotation, rig.right_from_left[:3, 3])
        matrices = stated_matrix(rig.camera), stated_matrix(rig.right)
        if (rig.camera.distorted or rig.right.distorted) and _aligned(*matrices, shift):
            shift = np.zeros(3)  # this P would pass for a rectified pair's, so the baseline is left to TF
        fields.append(_fields(rig.right, rotation.T, shift))
    return fields


def calibration_key(info: Any) -> tuple[Any, ...]:
    """Return a value that is equal for two messages exactly when they give the same calibration."""
    roi = info.roi
    sizes = info.width, info.height, info.binning_x, info.binning_y, roi.x_offset, roi.y_offset, roi.width, roi.height
    return (*sizes, info.distortion_model, *(_field(info, name).tobytes() for name in "kdrp"))


def _fields(camera: Camera, rotation: Array, shift: Array) -> dict[str, Any]:
    matrix = stated_matrix(camera)
    return {
        "height": camera.height,
        "width": camera.width,
        "distortion_model": camera.model,
        "d": np.array(camera.distortion, float),
        "k": matrix.flatten(),
        "r": rotation.flatten(),
        "p": np.column_stack([matrix, matrix @ shift]).flatten(),
        "binning_x": 0,
        "binning_y": 0,
    }


def _field(info: Any, name: str) -> Array:
    return np.asarray(getattr(info, name if hasattr(info, name) else name.upper()), float)  # ROS 1 spells it K


def _matrix(info: Any, name: str) -> Array:
    values = _field(info, name)
    if not np.isfinite(values).all():
        raise InputError(f"camera_info {name.upper()} holds NaN or inf; calibrate the camera")
    return values.reshape(3, -1)


def _lens(info: Any) -> tuple[str, tuple[float, ...]]:
    name, distortion = info.distortion_model.lower(), tuple(_field(info, "d").tolist())
    model = _MODEL_ALIASES.get(name, name)
    if model == "plumb_bob" and any(distortion[5:]):
        model = "rational_polynomial"
    if model not in MODELS and not any(distortion):
        model = "plumb_bob"
    if model not in MODELS:
        raise InputError(f"camera_info distortion_model '{name}' is not supported; calibrate as {', '.join(MODELS)}")
    return model, distortion


def _rotation(info: Any) -> Array:
    rotation = _matrix(info, "r")
    if rotation.any() and not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2):
        raise InputError("camera_info R is not a rotation; calibrate the cameras as a pair")
    return rotation if rotation.any() else np.eye(3)


def _shift(info: Any) -> Array:
    """The t (3,) of P = K [I | t], in metres."""
    p = _matrix(info, "p")
    return np.linalg.solve(p[:, :3], p[:, 3]) if abs(np.linalg.det(p[:, :3])) > 1e-9 else np.zeros(3)


def _repeats_k(info: Any) -> bool:
    return np.array_equal(_matrix(info, "p")[:, :3], _matrix(info, "k"))


def _rows_align(left: Any, right: Any) -> bool:
    return _aligned(_matrix(left, "p"), _matrix(right, "p"), _shift(right) - _shift(left))


def _aligned(left: Array, right: Array, shift: Array) -> bool:
    return bool(np.allclose(left[1, :3], right[1, :3]) and abs(shift[0]) > 1e-4 and np.abs(shift[1:]).max() < 1e-6)
