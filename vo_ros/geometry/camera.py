"""Calibrated cameras, and the rig of one or two that the odometry looks through."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry import sphere_lenses

#: Distortion models by their sensor_msgs names, with the most coefficients that each takes.
OPENCV_MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
MODELS = OPENCV_MODELS | {model: len(names) for model, names in sphere_lenses.COEFFICIENTS.items()}
MAX_SIDE_PX = 8192
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 40, 1e-5)
#: How far off the axis points are tracked through a wide lens. The odometry holds rays as x/z and y/z.
_WIDEST_TRACKED_RAD = math.radians(80)


@dataclass(frozen=True)
class Camera:
    """A camera and its lens. Coefficients are in OpenCV's order, or that of `sphere_lenses`; missing ones are zero.

    `fx` and `fy` hold at the image's centre in every model. Files of the unified and double sphere models state
    1 + xi times as much, which `stated_camera` takes.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise InputError(f"camera model '{self.model}' is not supported; calibrate as {', '.join(MODELS)}")
        given, count = [float(value) for value in self.distortion], MODELS[self.model]
        if any(given[count:]):
            raise InputError(f"{self.model} takes {count} distortion coefficients, not {len(given)}; fix the model")
        object.__setattr__(self, "distortion", tuple((given + [0.0] * count)[:count]))
        sphere_lenses.check(self.model, self.distortion)
        if not np.isfinite([self.fx, self.fy, self.cx, self.cy, *given]).all() or min(self.fx, self.fy) <= 0:
            raise InputError(
                f"focal length {self.fx} x {self.fy} or another intrinsic is unusable; calibrate the camera"
            )
        if min(self.width, self.height) < 32 or max(self.width, self.height) > MAX_SIDE_PX:
            raise InputError(f"image size {self.width}x{self.height}: each side must be 32 to {MAX_SIDE_PX} pixels")

    @cached_property
    def matrix(self) -> Array:
        """The 3x3 intrinsic matrix K."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]], float)

    @cached_property
    def distorted(self) -> bool:
        """Whether straight lines bend in the image."""
        return self.model == "equidistant" or any(self.distortion)

    def normalize(self, pixels: Array) -> Array:
        """Return x/z and y/z (N, 2) of the rays through pixels (N, 2)."""
        if not self.distorted or not len(pixels):
            return (pixels - self.matrix[:2, 2]) / self.matrix.diagonal()[:2]
        points, coefficients = np.ascontiguousarray(pixels, float)[:, None], np.array(self.distortion)
        if self.model == "equidistant":
            if self._last_radius is not None:
                offsets = (points - (self.cx, self.cy)) / (self.fx, self.fy)
                share = self._last_radius / np.maximum(
                    np.linalg.norm(offsets, axis=2, keepdims=True), self._last_radius
                )
                points = (self.cx, self.cy) + share * offsets * (self.fx, self.fy)
            return cv2.fisheye.undistortPoints(points, self.matrix, coefficients).reshape(-1, 2)
        if self.model in OPENCV_MODELS:
            return _undistort(points, self.matrix, coefficients)
        on_plane = _undistort(points, stated_matrix(self), coefficients[1:] if self.model == "unified" else np.zeros(4))
        return sphere_lenses.from_plane(self.model, self.distortion, on_plane)

    def pixels(self, normalized: Array) -> Array:
        """Return the pixels (..., 2) of rays given as x/z and y/z (..., 2)."""
        if kernel.compiled and self._polynomial is not None and normalized.ndim == 2 and normalized.dtype == float:
            kernel.compiled.pixels(normalized, self.matrix, self._polynomial, pixels := np.empty(normalized.shape))
            return pixels
        if self.model not in OPENCV_MODELS:
            normalized = self._through_sphere(normalized)
        elif self.distorted:
            normalized = self._distort(normalized[..., 0], normalized[..., 1])
        return normalized * self.matrix.diagonal()[:2] + self.matrix[:2, 2]

    def project(self, points: Array) -> Array:
        """Return the pixels (..., 2) of points (..., 3) in front of the camera."""
        return self.pixels(points[..., :2] / points[..., 2:])

    def resized(self, width: int, height: int) -> "Camera":
        """Return the camera of the same view at another image size."""
        sx, sy = width / self.width, height / self.height
        centre = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return Camera(width, height, self.fx * sx, self.fy * sy, *centre, self.model, self.distortion)

    @cached_property
    def _polynomial(self) -> "Array | None":
        """The eight coefficients of a radial-tangential lens."""
        return (
            np.array([*self.distortion, 0.0, 0, 0][:8]) if self.model in ("plumb_bob", "rational_polynomial") else None
        )

    @cached_property
    def _last_radius(self) -> float | None:
        """Where an equidistant lens's last ray lies, in focal lengths from the centre, if the image reaches further."""
        if self.model != "equidistant":
            return None
        slopes = np.tan(np.linspace(0, sphere_lenses.LAST_RAY_RAD, 177))
        radius = float(self._distort(slopes, 0 * slopes).max())
        corner = np.maximum((self.cx, self.cy), (self.width - self.cx, self.height - self.cy)) / (self.fx, self.fy)
        return radius if math.hypot(*corner) > radius else None

    def _through_sphere(self, normalized: Array) -> Array:
        on_plane = sphere_lenses.to_plane(self.model, self.distortion, normalized)
        if self.model == "unified":
            on_plane = _radial_tangential(on_plane[..., 0], on_plane[..., 1], (*self.distortion[1:], 0.0))
        return on_plane * sphere_lenses.focal_ratio(self.model, self.distortion)

    def _distort(self, x: Array, y: Array) -> Array:
        if self.model == "equidistant":
            k1, k2, k3, k4 = self.distortion
            radius = np.sqrt(np.maximum(x * x + y * y, 1e-24))
            angle = np.arctan(radius)
            a2 = angle * angle
            gain = angle / radius * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
            return np.stack([x * gain, y * gain], axis=-1)
        return _radial_tangential(x, y, self.distortion)


@dataclass(frozen=True, eq=False)
class Rig:
    """The camera whose pose is estimated and, for stereo, the one to its right. Lengths are in metres."""

    camera: Camera
    right: Camera | None = None
    right_from_left: "Array | None" = None

    def __post_init__(self) -> None:
        if (self.right is None) != (self.right_from_left is None):
            raise InputError("a stereo rig needs both the right camera and right_from_left")
        if self.right_from_left is not None:
            # Rounded, so that a rig which went through a bag's quaternions gives the same trajectory.
            object.__setattr__(self, "right_from_left", np.round(np.array(self.right_from_left, float), 9) + 0.0)
            if not self.baseline > 1e-4:
                raise InputError("the stereo baseline is zero; calibrate the two cameras as a pair")

    @property
    def baseline(self) -> float:
        """The distance between the two cameras, or 0 for one camera."""
        return 0.0 if self.right_from_left is None else float(np.linalg.norm(self.right_from_left[:3, 3]))


def stated_camera(width: int, height: int, k: Sequence[float], model: str, distortion: Sequence[float]) -> Camera:
    """Return the camera of fx, fy, cx and cy as a file or a message states them for its model."""
    fx, fy, cx, cy = k
    camera = Camera(width, height, fx, fy, cx, cy, model, tuple(distortion))
    ratio = sphere_lenses.focal_ratio(model, camera.distortion)
    # Rounded, so that a camera which went through `stated_matrix` and a bag comes back the same.
    return camera if ratio == 1 else replace(camera, fx=round(fx / ratio, 9), fy=round(fy / ratio, 9))


def stated_matrix(camera: Camera) -> Array:
    """Return the 3x3 matrix K as a file or a message states it."""
    ratio = sphere_lenses.focal_ratio(camera.model, camera.distortion)
    return camera.matrix * (ratio, ratio, 1)


def trackable(camera: Camera, mask: "Array | None") -> "Array | None":
    """Return a uint8 mask of the image, or None for all of it, less where a wide lens looks too far to the side."""
    if camera.model in OPENCV_MODELS and camera._last_radius is None:
        return mask
    around = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    angles = np.linspace(0, _WIDEST_TRACKED_RAD, 161)[:, None, None]
    rings = camera.pixels(np.tan(angles) * np.stack([np.cos(around), np.sin(around)], axis=1))
    # A distortion polynomial can fold back before that angle.
    rim = rings[np.linalg.norm(rings - rings[0], axis=2).argmax(0), np.arange(len(around))]
    inside = np.zeros((camera.height, camera.width), np.uint8)
    cv2.fillPoly(inside, [np.rint(np.clip(rim, -4 * MAX_SIDE_PX, 4 * MAX_SIDE_PX)).astype(np.int32)], (255,))
    return mask if inside.all() else inside if mask is None else inside & mask


def _radial_tangential(x: Array, y: Array, coefficients: Sequence[float]) -> Array:
    r2 = x * x + y * y
    k1, k2, p1, p2, k3, *below = coefficients
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    if below:
        gain = gain / (1 + r2 * (below[0] + r2 * (below[1] + r2 * below[2])))
    gain = gain + 2 * (p1 * y + p2 * x)
    return np.stack([x * gain + p2 * r2, y * gain + p1 * r2], axis=-1)


def _undistort(points: Array, matrix: Array, coefficients: Array) -> Array:
    if hasattr(cv2, "undistortPointsIter"):  # OpenCV 5 folds this into undistortPoints
        return cv2.undistortPointsIter(points, matrix, coefficients, np.eye(3), np.eye(3), _CONVERGED).reshape(-1, 2)
    return cv2.undistortPoints(points, matrix, coefficients, criteria=_CONVERGED).reshape(-1, 2)
