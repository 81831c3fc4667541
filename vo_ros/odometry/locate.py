"""Find a frame's pose in the local map: predict, follow, fit, and search wider when that goes badly."""

from dataclasses import dataclass

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.patches import inside
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View, sample
from vo_ros.geometry.pnp import estimate_pnp
from vo_ros.geometry.refine import PoseFit, fit_pose
from vo_ros.geometry.reprojection import project, whitening_from
from vo_ros.odometry.config import Config
from vo_ros.odometry.local_map import OUTLIER_SIGMAS, LocalMap, Sighting
from vo_ros.odometry.sensor import Sensor, Shot

FEWEST_INLIERS = 10
#: With fewer than this share of the points in view agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
_RANSAC_PX = 2.0
_SPACING_PX = 4
_FRAME_DEPTH = 1


@dataclass(frozen=True, eq=False)
class Located:
    """A pose, with the tracks that do not contradict it."""

    tracks: Tracks
    seen: Sighting
    inliers: int
    #: How many placed points should have been in view.
    expected: int
    #: (6, 6), as in `Fix`.
    covariance: Array

    @property
    def trusted(self) -> bool:
        """Whether this many inliers are unlikely to be chance."""
        return self.inliers >= FEWEST_INLIERS


class Locator:
    """The per-frame half of the map estimator."""

    def __init__(self, sensor: Sensor, tracker: Tracker, config: Config, rng: np.random.Generator) -> None:
        self._sensor, self._tracker, self._config, self._rng = sensor, tracker, config, rng
        camera = sensor.camera
        rim = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]) * (camera.width, camera.height)
        # Beyond the picture's corners a distortion polynomial can fold back into it.
        self._widest = 1.1 * float(np.nanmax(np.abs(camera.normalize(rim))))

    def locate(
        self, local: LocalMap, last: Shot, last_pose: Array, tracks: Tracks, shot: Shot, guess: Array, sure: bool
    ) -> Located:
        """Return the best pose found for a shot, from the tracks of the last one."""

        def attempt(pose: Array, wide: bool) -> Located:
            pixels, warps = self._predict(local, tracks.slots, pose)
            in_view = inside(shot.view, pixels)
            pixels[~in_view & wide] = tracks.pixels[~in_view & wide]
            found = self._tracker.follow(last.view, shot.view, tracks, pixels, warps, wide)
            return self._fit(local, shot, found, pose, wide, int((in_view & local.placed[tracks.slots]).sum()))

        best = attempt(guess, False) if sure else None
        if best is None or best.inliers < max(_GOOD_SHARE * best.expected, 2 * FEWEST_INLIERS):
            wide = attempt(guess, True)
            tries = [wide, attempt(wide.seen.camera_from_world, False)] if wide.inliers > 5 else [wide]
            best = max(tries + ([best] if best else []), key=lambda located: located.inliers)
        return best

    def look_for(self, local: LocalMap, view: View, slots: Array, camera_from_world: Array, tracks: Tracks) -> Tracks:
        """Return those of some untracked landmarks that are where a known pose puts them."""
        pixels, warps = self._predict(local, slots, camera_from_world)
        size = (warps * warps).sum((1, 2)) / 2
        free = np.ones((view.image.shape[0] // _SPACING_PX + 1, view.image.shape[1] // _SPACING_PX + 1), np.uint8)
        free[tuple((tracks.pixels[:, ::-1] / _SPACING_PX + 0.5).astype(np.intp).T)] = 0
        free = cv2.erode(free, np.ones((3, 3), np.uint8))
        chosen = np.flatnonzero(inside(view, pixels) & (size > 0.4) & (size < 2.5))
        chosen = chosen[sample(free, pixels[chosen] / _SPACING_PX) > 0]
        chosen = chosen[np.argsort(local.ids[slots[chosen]])][: self._config.max_tracks // 2]
        found = self._tracker.find(view, slots[chosen], pixels[chosen], warps[chosen])
        observed, covariances = self._sensor.observe(found)
        points, whitening = self._weigh(local, found.slots, camera_from_world, covariances, np.zeros(len(found)))
        errors = fit_pose(camera_from_world, points, observed, whitening, rounds=0).errors
        return found[(errors < OUTLIER_SIGMAS) & (found.scores > 0.88)][: max(self._config.max_tracks - len(tracks), 0)]

    def expected_depths(self, local: LocalMap, slots: Array, camera_from_world: Array) -> Array:
        """Return the inverse depths (N,) of landmarks in a camera, and NaN for other slots."""
        return np.where(local.is_landmark[slots], project(camera_from_world @ local.points(slots).T)[0][2], np.nan)

    def note_warps(self, local: LocalMap, tracks: Tracks, camera_from_world: Array) -> None:
        """Store how each patch lies, taking it to face the camera, so that its look can be predicted."""
        depths = local.points(tracks.slots) @ camera_from_world[2]
        steps = tracks.warps * (depths[:, None] / self._sensor.focal)[:, :, None]
        local.patch_axes[tracks.slots] = camera_from_world[:2, :3].T @ steps

    def _predict(self, local: LocalMap, slots: Array, camera_from_world: Array) -> tuple[Array, Array]:
        """Return the pixels (N, 2) and warps (N, 2, 2) of points from a pose. Unseen ones lie off the picture."""
        predicted, nearness = project(camera_from_world @ local.points(slots).T)
        rays, axes = predicted[:2].T, camera_from_world[:3, :3] @ local.patch_axes[slots]
        warps = (axes[:, :2] - rays[:, :, None] * axes[:, 2:]) * (nearness[:, None] * self._sensor.focal)[:, :, None]
        pixels = self._sensor.camera.pixels(self._sensor.trim.as_measured(rays))
        pixels[(nearness == 0) | (np.abs(predicted[:2]).max(0) > self._widest)] = -1
        return pixels, warps

    def _weigh(
        self, local: LocalMap, slots: Array, camera_from_world: Array, covariances: Array, depth_weights: Array
    ) -> tuple[Array, Array]:
        """Return points (4, N), and the whitening (4, N) of their observations with the points' own doubt added."""
        points = local.points(slots).T
        predicted, nearness = project(camera_from_world @ points)
        moves = camera_from_world[:3] @ local.bases[slots][:, :, :3]
        slopes = (moves[:, :2] - predicted[:2].T[:, :, None] * moves[:, 2:]) * nearness[:, None, None]
        doubt = local.covariances[slots]
        depth_weights = depth_weights / np.sqrt(1 + depth_weights**2 * doubt[:, 2, 2])
        return points, whitening_from(covariances + slopes @ doubt @ slopes.swapaxes(1, 2), depth_weights)

    def _fit(self, local: LocalMap, shot: Shot, tracks: Tracks, guess: Array, wide: bool, expected: int) -> Located:
        observed, covariances = self._sensor.observe(tracks)
        depth_weights = np.zeros(len(tracks))
        if self._sensor.mode == "rgbd" and _FRAME_DEPTH:
            observed[2], depth_weights = self._sensor.depths(shot, tracks, self._tracker.patches, observed, observed)
        placed = local.placed[tracks.slots]
        if wide:
            guess = self._ransac(local, tracks.slots[placed], observed[:2, placed].T, guess)
        points, whitening = self._weigh(local, tracks.slots, guess, covariances, depth_weights)
        fit = fit_pose(guess, points[:, placed], observed[:, placed], whitening[:, placed])
        keep = ~placed
        keep[placed] = agree = fit.errors < OUTLIER_SIGMAS
        seen = Sighting(fit.camera_from_world, tracks.slots, observed, whitening_from(covariances))
        return Located(tracks[keep], seen[keep], int(agree.sum()), expected, _covariance(fit, agree))

    def _ransac(self, local: LocalMap, slots: Array, rays: Array, fallback: Array) -> Array:
        points = local.points(slots)
        points = points[:, :3] / np.maximum(points[:, 3:], 1e-3 * local.nearness)
        threshold = _RANSAC_PX / self._sensor.focal.mean()
        found = estimate_pnp(points, rays, threshold, self._rng, self._config.pnp)
        return fallback if found is None else found[0]


def _covariance(fit: PoseFit, inliers: Array) -> Array:
    """Scale the solver's covariance by the noise that the residuals really show."""
    noise = float(np.mean(fit.errors[inliers] ** 2)) / 2 if inliers.any() else 1.0
    return np.linalg.inv(fit.information + 1e-6 * np.eye(6)) * noise
