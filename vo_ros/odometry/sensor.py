"""Turn a frame into what the estimators use: views at the working size, and observations with their noise."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.features.depth import read_depths
from vo_ros.features.patches import Patches
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera, Rig, trackable
from vo_ros.geometry.reprojection import sqrt_info_from
from vo_ros.odometry.frame import Frame, Mode
from vo_ros.odometry.health.fixed_points import FixedSpots
from vo_ros.odometry.health.projector_dots import DotFilter
from vo_ros.odometry.tracking.frame_clock import FrameClock
from vo_ros.odometry.window.learned_rig import learned_rig
from vo_ros.odometry.window.online_calibration import OnlineCalibration
from vo_ros.odometry.window.stereo_extrinsics import StereoExtrinsics

#: Larger images are shrunk by a whole factor: their extra pixels cost time, and hold little more than lens blur.
_MOST_PIXELS = 1_000_000
#: This many are unlikely to agree by chance.
FEWEST_INLIERS = 10


@dataclass(frozen=True, eq=False)
class PreparedFrame:
    """A frame, with its left image prepared."""

    raw: Frame
    view: View
    #: See `FrameClock.clock`.
    clock_s: float


class Sensor:
    """The rig at the working size. The modes differ only in `depths`."""

    def __init__(self, rig: Rig, mode: Mode, mask: "Array | None") -> None:
        self.rig, self.mode = rig, mode
        # Once glibc has freed a block this large, it stops handing each frame's arrays back to the kernel, whose page
        # faults would otherwise take a quarter of our time. The block is never touched, so it costs no memory.
        np.empty(30 << 20, np.uint8)
        self._factor = math.ceil(math.sqrt(rig.camera.width * rig.camera.height / _MOST_PIXELS))
        self.camera = self._working(rig.camera)
        self.focal = self.camera.matrix.diagonal()[:2]
        self._per_square_pixel = 1 / np.outer(self.focal, self.focal)
        self.mask = None if mask is None else self._shrink(_checked("mask", mask, rig.camera), self.camera)
        self.mask = trackable(self.camera, self.mask)
        self.extrinsics = None
        if rig.right is not None and rig.right_from_left is not None:
            self.extrinsics = StereoExtrinsics(self.camera, self._working(rig.right), rig.right_from_left)
        self._clock = FrameClock()
        self.dots, self.fixed_spots = DotFilter(min(self.camera.width, self.camera.height)), FixedSpots()
        self.calibration = OnlineCalibration(
            self.camera, rig.baseline if mode == "stereo" else 0.0, self.extrinsics if mode == "stereo" else None
        )

    @property
    def fewest_inliers(self) -> int:
        """How many matches must agree for a pose. Clumps of a projector's dots outlast the filter, and agree too."""
        return 3 * FEWEST_INLIERS if self.dots.active else FEWEST_INLIERS

    def prepare(self, frame: Frame) -> PreparedFrame:
        """Check a frame against the rig, and prepare its left image."""
        if self.mode == "stereo" and frame.right is None:
            raise InputError("a stereo frame has no right image; give Frame.right, or use mono mode")
        if self.mode == "rgbd" and (frame.depth is None or frame.depth.ndim != 2 or frame.depth.dtype.kind != "f"):
            raise InputError("an RGB-D frame needs Frame.depth as a 2D float array of metres; give one, or use mono")
        if frame.right is not None and self.rig.right is not None:
            _checked("right image", frame.right, self.rig.right)
        image = self._shrink(_checked("image", frame.image, self.rig.camera), self.camera)
        self.dots.watch(image)
        return PreparedFrame(frame, View.of(self.dots.cleaned(image)), self._clock.clock(frame.stamp_ns))

    def right_view(self, prepared: PreparedFrame) -> View | None:
        """Prepare the right image, where there is one."""
        if prepared.raw.right is None or self.rig.right is None:
            return None
        image = self._shrink(np.ascontiguousarray(prepared.raw.right), self._working(self.rig.right))
        return View.of(self.dots.cleaned(image))

    def observe(self, tracks: Tracks) -> tuple[Array, Array]:
        """Return observations (3, N) with no depth, and their covariances (N, 2, 2) in normalised units."""
        observed = np.zeros((3, len(tracks)))
        observed[:2] = self.camera.normalize(tracks.pixels).T
        return observed, self.covariances(tracks)

    def covariances(self, tracks: Tracks) -> Array:
        """Return the covariances (N, 2, 2) of tracks in normalised units."""
        return tracks.covariances * self._per_square_pixel

    def measure(
        self, prepared: PreparedFrame, tracks: Tracks, patches: Patches, expected: "Array | None"
    ) -> tuple[Array, Array]:
        """Return observations (3, N) and their square-root information (4, N), with depths unless `expected` is None.

        `expected` (N,) holds inverse depths where they are roughly known, and NaN elsewhere.
        """
        observed, weights = np.zeros((3, len(tracks))), np.zeros(len(tracks))
        observed[:2] = self.camera.normalize(tracks.pixels).T
        if expected is not None and len(tracks):
            observed[2], weights = self.depths(prepared, tracks, patches, observed[:2].T, expected)
        return observed, sqrt_info_from(self.covariances(tracks), weights)

    def depths(
        self, prepared: PreparedFrame, tracks: Tracks, patches: Patches, rays: Array, expected: Array
    ) -> tuple[Array, Array]:
        """Return inverse depths (N,) and 1 / sigma (N,), which is 0 where there is none."""
        if self.mode == "rgbd" and prepared.raw.depth is not None:
            return read_depths(prepared.raw.depth, tracks.pixels, (self.camera.width, self.camera.height))
        if (rig := self.extrinsics) is not None and (right := self.right_view(prepared)) is not None:
            views = prepared.view, right
            expected = expected - self.calibration.shifts(np.vstack([rays.T, expected]), np.zeros(3))[2]  # as measured
            measured, turned = rig.measure(
                lambda: rig.matcher.measure(patches, *views, tracks, rays, expected),
                views,
                tracks.pixels,
                rays,
                expected,
            )
            if turned:
                self.calibration.note_turn()
            return measured[0], measured[1]
        return np.zeros(len(tracks)), np.zeros(len(tracks))

    def learned_rig(self) -> Rig:
        """Return the rig with what online calibration has found."""
        return learned_rig(self.rig, self.extrinsics.right_from_left if self.extrinsics else None, self.calibration)

    def full_size(self, pixels: Array) -> Array:
        """Return working pixels (N, 2) as pixels of the image that came in."""
        if self._factor == 1:
            return pixels
        return (pixels + 0.5) * (
            self.rig.camera.width / self.camera.width,
            self.rig.camera.height / self.camera.height,
        ) - 0.5

    def _working(self, camera: Camera) -> Camera:
        if self._factor == 1:
            return camera
        return camera.resized(max(32, camera.width // self._factor), max(32, camera.height // self._factor))

    def _shrink(self, image: Array, camera: Camera) -> Array:
        if self._factor == 1:
            return image
        return cv2.resize(image, (camera.width, camera.height), interpolation=cv2.INTER_AREA)


def _checked(name: str, image: Array, camera: Camera) -> Array:
    if image.dtype != np.uint8 or image.shape != (camera.height, camera.width):
        raise InputError(
            f"the {name} is {image.dtype} of shape {image.shape}, but the calibration is for "
            f"{camera.width}x{camera.height}; give a grey uint8 image of that size, or the matching calibration"
        )
    return np.ascontiguousarray(image)
