"""Find a frame's pose in the local map: predict, follow, fit, and search wider when that goes badly."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.direct import align_direct
from vo_ros.features.patches import inside
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View, sample
from vo_ros.geometry.pnp import estimate_pnp
from vo_ros.geometry.pose import invert, se3_log
from vo_ros.geometry.refine import PoseFit, fit_pose
from vo_ros.geometry.reprojection import project, whitening_from
from vo_ros.odometry.config import Config
from vo_ros.odometry.local_map import OUTLIER_SIGMAS, LocalMap, Sighting
from vo_ros.odometry.methods import motion_2d2d, pose_3d3d
from vo_ros.odometry.sensor import Sensor, Shot
from vo_ros.odometry.trim import spin_of

FEWEST_INLIERS = 10
#: With fewer than this share of the points in view agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
_RANSAC_PX = 2.0
_SPACING_PX = 4
#: A pose is fitted again if the turn that it shows changes the correction of a rolling shutter by more than this.
_SHEAR_PX = 0.5
_FEWEST_SEARCHED, _SURE_SCORE = 10, 0.88
_FEWEST_VOTERS = 20
#: How far from its predicted pixel a track is looked for, beyond the reach of patch alignment.
Search = Literal["none", "near", "wide"]


@dataclass(frozen=True, eq=False)
class Located:
    """A pose, with the tracks that do not contradict it."""

    tracks: Tracks
    seen: Sighting
    inliers: int
    #: How many of the points that have a say agree, and how many of them should have been in view.
    votes: int
    expected: int
    #: (6, 6), as in `Fix`.
    covariance: Array

    @property
    def trusted(self) -> bool:
        """Whether this many inliers are unlikely to be chance."""
        return self.inliers >= FEWEST_INLIERS

    @property
    def good(self) -> bool:
        """Whether a wider search would be a waste."""
        return self.votes >= max(_GOOD_SHARE * self.expected, 2 * FEWEST_INLIERS)


class Locator:
    """The per-frame half of the map estimator."""

    def __init__(self, sensor: Sensor, tracker: Tracker, config: Config, rng: np.random.Generator) -> None:
        self._sensor, self._tracker, self._config, self._rng = sensor, tracker, config, rng
        polished = ("pose", "window") if config.motion in ("2d3d", "direct") else ("pose",)
        self._polishes = config.refine in polished
        camera = sensor.camera
        rim = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]) * (camera.width, camera.height)
        # Beyond the picture's corners a distortion polynomial can fold back into it.
        self._widest = 1.1 * float(np.nanmax(np.abs(camera.normalize(rim))))

    def locate(
        self, local: LocalMap, last: Shot, last_pose: Array, tracks: Tracks, shot: Shot, guess: Array, sure: bool
    ) -> Located:
        """Return the best pose found for a shot, from the tracks of the last one."""

        seconds, trim = shot.clock_s - last.clock_s, self._sensor.trim
        # New points may lie on something that moves, and may well be the majority.
        voters = local.proven if local.proven[tracks.slots].sum() >= _FEWEST_VOTERS else local.placed

        def attempt(pose: Array, search: Search) -> Located:
            spin = spin_of(last_pose, pose, seconds)
            pixels, warps = self._predict(local, tracks.slots, pose, spin)
            in_view = inside(shot.view, pixels)
            if search == "none":
                found = self._tracker.find(shot.view, tracks.slots[in_view], pixels[in_view], warps[in_view])
            else:
                pixels[~in_view & (search == "wide")] = tracks.pixels[~in_view & (search == "wide")]
                found = self._tracker.follow(last.view, shot.view, tracks, pixels, warps, search == "wide")
            measured, covariances = self._observe(local, shot, found, pose)
            seen, expected = measured.trimmed(trim, spin), int((in_view & voters[tracks.slots]).sum())
            first = self._first_pose(local, seen, voters, tracks, last_pose, search)
            located = self._fit(local, found, seen, covariances, first, voters, expected)
            measured.camera_from_world = pose = located.seen.camera_from_world
            true_spin = spin_of(last_pose, pose, seconds)
            if self._polishes and trim.shear_px(true_spin - spin) > _SHEAR_PX:
                return self._fit(local, found, measured.trimmed(trim, true_spin), covariances, pose, voters, expected)
            return located

        def aligned(pose: Array) -> "Array | None":
            depths = np.where(local.placed[tracks.slots], self._inverse_depths(local, tracks.slots, last_pose), np.nan)
            pictures = last.view.image, shot.view.image
            step = align_direct(*pictures, self._sensor.camera, tracks.pixels, depths, pose @ invert(last_pose))
            return None if step is None else step @ last_pose

        tries = []
        if self._config.motion == "direct":
            if (direct := aligned(guess)) is not None:
                tries.append(attempt(direct, "none"))
        elif sure:
            tries.append(attempt(guess, "near"))
        if not any(located.good for located in tries):
            tries.append(wide := attempt(guess, "wide"))
            if wide.inliers > 5 and not wide.good:
                tries.append(attempt(wide.seen.camera_from_world, "near"))
        return max(tries, key=lambda located: located.votes)

    def look_for(
        self, local: LocalMap, view: View, slots: Array, camera_from_world: Array, spin: Array, tracks: Tracks
    ) -> Tracks:
        """Return those of some untracked landmarks that are where a known pose puts them."""
        pixels, warps = self._predict(local, slots, camera_from_world, spin)
        size = (warps * warps).sum((1, 2)) / 2
        free = np.ones((view.image.shape[0] // _SPACING_PX + 1, view.image.shape[1] // _SPACING_PX + 1), np.uint8)
        free[tuple((tracks.pixels[:, ::-1] / _SPACING_PX + 0.5).astype(np.intp).T)] = 0
        free = cv2.erode(free, np.ones((3, 3), np.uint8))
        chosen = np.flatnonzero(inside(view, pixels) & (size > 0.4) & (size < 2.5))
        chosen = chosen[sample(free, pixels[chosen] / _SPACING_PX) > 0]
        chosen = chosen[np.argsort(local.ids[slots[chosen]])][: self._config.max_tracks // 2]
        if len(chosen) < _FEWEST_SEARCHED:
            return Tracks.none()
        local.searched(slots[chosen])
        found = self._tracker.find(view, slots[chosen], pixels[chosen], warps[chosen])
        observed, covariances = self._sensor.observe(found)
        observed += self._sensor.trim.shifts(observed, spin)
        points, whitening = self._weigh(local, found.slots, camera_from_world, covariances, np.zeros(len(found)))
        errors = fit_pose(camera_from_world, points, observed, whitening, rounds=0).errors
        sound = np.flatnonzero((errors < OUTLIER_SIGMAS) & (found.scores > _SURE_SCORE))
        return found[sound[: max(self._config.max_tracks - len(tracks), 0)]]

    def expected_depths(self, local: LocalMap, slots: Array, camera_from_world: Array) -> Array:
        """Return the inverse depths (N,) of landmarks in a camera, and NaN for other slots."""
        return np.where(local.is_landmark[slots], self._inverse_depths(local, slots, camera_from_world), np.nan)

    def note_warps(self, local: LocalMap, tracks: Tracks, camera_from_world: Array) -> None:
        """Store how each patch lies, taking it to face the camera, so that its look can be predicted."""
        depths = local.points(tracks.slots) @ camera_from_world[2]
        steps = tracks.warps * (depths[:, None] / self._sensor.focal)[:, :, None]
        local.patch_axes[tracks.slots] = camera_from_world[:2, :3].T @ steps

    def _predict(self, local: LocalMap, slots: Array, camera_from_world: Array, spin: Array) -> tuple[Array, Array]:
        """Return the pixels (N, 2) and warps (N, 2, 2) of points from a pose. Unseen ones lie off the picture."""
        predicted, nearness = project(camera_from_world @ local.points(slots).T)
        rays, axes = predicted[:2].T, camera_from_world[:3, :3] @ local.patch_axes[slots]
        warps = (axes[:, :2] - rays[:, :, None] * axes[:, 2:]) * (nearness[:, None] * self._sensor.focal)[:, :, None]
        pixels = self._sensor.camera.pixels(rays - self._sensor.trim.shifts(predicted, spin)[:2].T)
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

    def _inverse_depths(self, local: LocalMap, slots: Array, camera_from_world: Array) -> Array:
        return project(camera_from_world @ local.points(slots).T)[0][2]

    def _observe(self, local: LocalMap, shot: Shot, tracks: Tracks, guess: Array) -> tuple[Sighting, Array]:
        """Return a sighting from the guess, and its rays' covariances. Only 3d3d needs depths in every frame."""
        expected = None
        if self._config.motion == "3d3d":
            expected = self.expected_depths(local, tracks.slots, guess)
        seen = Sighting(guess, tracks.slots, *self._sensor.measure(shot, tracks, self._tracker.patches, expected))
        return seen, self._sensor.covariances(tracks)

    def _first_pose(
        self, local: LocalMap, seen: Sighting, voters: Array, before: Tracks, last_pose: Array, search: Search
    ) -> "Array | None":
        """Return the pose by the method that `motion` names, before any refinement."""
        config, pixel = self._config, 1 / self._sensor.focal.mean()
        if config.motion == "2d2d":
            order = np.argsort(before.slots)
            rays = self._sensor.observe(before[order[np.searchsorted(before.slots, seen.slots, sorter=order)]])[0]
            rays += self._sensor.trim.shifts(rays, seen.spin)
            depths = self._inverse_depths(local, seen.slots, last_pose) * local.placed[seen.slots]
            step = motion_2d2d(rays[:2].T, seen.observed[:2].T, depths, pixel, self._rng, config.essential)
            return None if step is None else step @ last_pose
        if search == "none" or (search == "near" and config.motion != "3d3d" and self._polishes):
            return seen.camera_from_world
        seen = seen[voters[seen.slots]]
        points = local.points(seen.slots)
        if config.motion == "3d3d":
            return pose_3d3d(points, seen.observed, seen.whitening[3], self._rng)
        points = points[:, :3] / np.maximum(points[:, 3:], 1e-3 * local.nearness)
        found = estimate_pnp(points, seen.observed[:2].T, _RANSAC_PX * pixel, self._rng, config.pnp)
        return None if found is None else found[0]

    def _fit(
        self,
        local: LocalMap,
        tracks: Tracks,
        seen: Sighting,
        covariances: Array,
        first: "Array | None",
        voters: Array,
        expected: int,
    ) -> Located:
        """Refine a method's pose, or the guess if it gave none, and drop the tracks that contradict the result."""
        pose, placed = seen.camera_from_world if first is None else first, local.placed[tracks.slots]
        points, whitening = self._weigh(local, tracks.slots, pose, covariances, seen.whitening[3])
        voting = voters[tracks.slots]
        fit = fit_pose(pose, points[:, voting], seen.observed[:, voting], whitening[:, voting])
        if (placed != voting).any():
            everyone = points[:, placed], seen.observed[:, placed], whitening[:, placed]
            fit = fit_pose(fit.camera_from_world, *everyone, rounds=1, near=True)
        keep = ~placed
        keep[placed] = agree = fit.errors < OUTLIER_SIGMAS
        covariance = _covariance(fit, agree)
        if first is None or self._polishes:
            pose = fit.camera_from_world
        else:  # the fit only judged the tracks, and the method's own pose goes out, known to be this far from it
            covariance += np.diag(se3_log(pose @ invert(fit.camera_from_world)) ** 2)
        seen.camera_from_world = pose
        return Located(tracks[keep], seen[keep], int(agree.sum()), int((voting & keep).sum()), expected, covariance)


def _covariance(fit: PoseFit, inliers: Array) -> Array:
    """Scale the solver's covariance by the noise that the residuals really show.

    It counts twice: what exceeds the sensor's noise comes from the lens, shutter or scene, and does not average out.
    """
    noise = float(np.mean(fit.errors[inliers] ** 2)) / 2 if inliers.any() else 1.0
    return np.linalg.inv(fit.information + 1e-6 * np.eye(6)) * noise**2
