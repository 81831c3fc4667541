"""What the window is adjusted on at a keyframe, which `refine` chooses."""

from collections.abc import Callable, Sequence

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert
from vo_ros.odometry.mapping.local_map import SLOTS, LocalMap
from vo_ros.odometry.sensor import Sensor
from vo_ros.odometry.window.bundle import Factor, adjust, descend
from vo_ros.odometry.window.epipolar_factor import EpipolarFactor
from vo_ros.odometry.window.photometric_factor import PATTERN, KeyframeImage, PhotometricFactor, sample_at, with_slopes
from vo_ros.odometry.window.reprojection_factor import Bundle

#: A window starts close to its optimum and is adjusted again at the next keyframe, so one round mostly does.
_SETTLED = 0.5
#: Distances from lines and intensities are further from linear.
_SETTLED_SLOWLY = 0.02
#: Points on edges under `refine=photometric`, for each of `max_tracks`.
_EDGE_SHARE = 0.4
_NUDGE = 1e-3


class Refinement:
    """On reprojection errors: the whole window, its structure alone, or nothing."""

    #: How many points on edges it wants beside the corners, for each of `max_tracks`.
    edge_share = 0.0

    def __init__(self, refine: str) -> None:
        self._refine = refine

    def add_keyframe(self, view: View, tracks: Tracks) -> None:
        """Take the tracks that a new keyframe has followed, before the window is adjusted."""

    def note_patches(self, view: View, tracks: Tracks) -> None:
        """Take the tracks that the keyframe has kept or begun, after their patches were renewed."""

    def adjust(self, local: LocalMap, hurry: Callable[[], bool] | None, factors: Sequence[Factor]) -> None:
        """Adjust the window, under any further factors."""
        if self._refine in ("structure", "window"):
            local.adjust(self._refine == "window", _SETTLED, hurry, factors)


class _Epipolar(Refinement):
    """The poses on distances from epipolar lines, and then the points against those poses."""

    def __init__(self, right_from_left: Array) -> None:
        self._right_centre = invert(right_from_left)[:3, 3]

    def adjust(self, local: LocalMap, hurry: Callable[[], bool] | None, factors: Sequence[Factor]) -> None:
        if len(slots := local.adjustable()):
            bundle, poses, states = local.problem(slots)
            factors = [EpipolarFactor(bundle, self._right_centre), *factors]
            poses = adjust(Bundle.empty(len(poses)), poses, states[:, :0], 1, _SETTLED_SLOWLY, hurry, factors).poses
            for keyframe, pose in zip(local.window, poses, strict=True):
                keyframe.camera_from_world = pose
        local.adjust(False, _SETTLED, hurry)


class _Photometric(Refinement):
    """On intensities. It keeps the window's images, and a pattern for each point."""

    edge_share = _EDGE_SHARE

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._images: list[KeyframeImage] = []
        #: As the newest keyframe would show them.
        self._patterns = np.zeros((SLOTS, PATTERN.shape[1]), np.float32)

    def add_keyframe(self, view: View, tracks: Tracks) -> None:
        patterns = self._patterns[tracks.slots] if self._images else sample_at(view.fine, _spots(tracks))
        parts = tracks.slots, _spots(tracks), self._pixels_per_ray(tracks), patterns
        self._images.append(KeyframeImage(with_slopes(view.fine), *parts, np.array([1.0, 0.0])))

    def note_patches(self, view: View, tracks: Tracks) -> None:
        image = self._images[-1]
        gain, offset = image.brightness.tolist()
        self._patterns = gain * self._patterns + offset
        fresh = tracks if len(self._images) == 1 else tracks[(tracks.warps == np.eye(2)).all((1, 2))]
        self._patterns[fresh.slots] = sample_at(view.fine, _spots(fresh))
        born = fresh[~np.isin(fresh.slots, image.slots)]
        old = image.slots, image.spots, image.pixels_per_ray, gain * image.patterns + offset
        new = born.slots, _spots(born), self._pixels_per_ray(born), self._patterns[born.slots]
        slots, spots, per_ray, patterns = map(np.concatenate, zip(old, new, strict=True))
        self._images[-1] = KeyframeImage(image.image, slots, spots, per_ray, patterns, np.array([1.0, 0.0]))

    def adjust(self, local: LocalMap, hurry: Callable[[], bool] | None, factors: Sequence[Factor]) -> None:
        del self._images[: -len(local.window)]
        if not len(slots := local.adjustable()):
            return
        bundle, poses, states = local.problem(slots)
        start = PhotometricFactor(bundle, slots, self._images, self._camera.fx).at(poses, states)
        result = descend(start, 1, _SETTLED_SLOWLY, hurry, factors)
        local.accept(slots, result)
        for image, step in zip(self._images, result.own_steps.reshape(-1, 2), strict=True):
            image.brightness += step

    def _pixels_per_ray(self, tracks: Tracks) -> Array:
        rays = self._camera.normalize(tracks.pixels)
        slopes = [self._camera.pixels(rays + step) - self._camera.pixels(rays - step) for step in _NUDGE * np.eye(2)]
        return np.stack(slopes, axis=2) / (2 * _NUDGE)


def make_refinement(refine: str, sensor: Sensor) -> Refinement:
    """Return what a value of `refine` stands for, for one new map."""
    if refine == "photometric":
        return _Photometric(sensor.camera)
    if refine == "epipolar" and sensor.rig.right_from_left is not None:
        return _Epipolar(sensor.rig.right_from_left)
    return Refinement(refine)


def _spots(tracks: Tracks) -> Array:
    return tracks.pixels[:, :, None] + tracks.warps @ PATTERN
