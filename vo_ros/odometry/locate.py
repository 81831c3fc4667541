"""Find a frame's pose in the local map: predict, follow, fit, and search wider when that goes badly."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.direct import align_direct
from vo_ros.features.patches import inside
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.geometry.pnp import estimate_pnp
from vo_ros.geometry.pose import invert, se3_log
from vo_ros.geometry.refine import PoseFit, fit_pose
from vo_ros.odometry.config import Config
from vo_ros.odometry.local_map import OUTLIER_SIGMAS, Sighting
from vo_ros.odometry.methods import motion_2d2d, pose_3d3d
from vo_ros.odometry.projector import Projector
from vo_ros.odometry.sensor import Shot
from vo_ros.odometry.trim import spin_of

FEWEST_INLIERS = 10
#: With fewer than this share of the points in view agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
#: If a wide search finds this many times more, the prediction was wrong, and the new pose is worth a search of its own.
_MISLED = 1.5
_RANSAC_PX = 3.0
#: A pose is fitted again if the turn that it shows changes the correction of a rolling shutter by more than this.
_SHEAR_PX = 0.5
_FEWEST_VOTERS = 20
_RIDGE = 1e-6 * np.eye(6)
#: How far from its predicted pixel a track is looked for, beyond the reach of patch alignment.
Search = Literal["none", "near", "wide"]


@dataclass(frozen=True, eq=False)
class Located:
    """A pose, with the matched tracks that do not contradict it."""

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


@dataclass(frozen=True, eq=False)
class Tracked:
    """A frame that has a pose."""

    shot: Shot
    camera_from_world: Array
    tracks: Tracks


class Locator:
    """The search for one frame's pose, from the tracks of the last."""

    def __init__(
        self,
        projector: Projector,
        tracker: Tracker,
        config: Config,
        rng: np.random.Generator,
        last: Tracked,
        shot: Shot,
    ) -> None:
        self._projector, self._tracker, self._config, self._rng = projector, tracker, config, rng
        self._sensor, self._map, self._last, self._shot = projector.sensor, projector.map, last, shot
        self._polishes = config.refine == "pose" or (config.refine == "window" and config.motion in ("2d3d", "direct"))
        # New points may lie on something that moves, and may well be the majority.
        proven = self._map.proven
        self._voters = proven if proven[last.tracks.slots].sum() >= _FEWEST_VOTERS else self._map.placed

    def locate(self, guess: Array, sure: bool) -> Located:
        """Return the best pose found from a guess, which is `sure` if it comes from a known velocity."""
        best = None
        if self._config.motion == "direct":
            best = self._attempt_direct(guess)
        elif sure:
            best = self._attempt(guess, "near")
        if best is None or not best.good:
            wide = self._attempt(guess, "wide")
            if best is None or wide.votes > best.votes:
                misled, best = best is None or wide.votes > _MISLED * best.votes, wide
                if misled and not wide.good and wide.inliers > 5:
                    best = max(wide, self._attempt(wide.seen.camera_from_world, "near"), key=lambda tried: tried.votes)
        return best

    def _attempt(self, guess: Array, search: Search) -> Located:
        tracks, view, spin = self._last.tracks, self._shot.view, self._spin(guess)
        pixels, warps = self._projector.predict(tracks.slots, guess, spin)
        in_view = inside(view, pixels)
        if search == "none":
            matched = self._tracker.find(view, tracks.slots[in_view], pixels[in_view], warps[in_view])
        else:
            if search == "wide":
                pixels[~in_view] = tracks.pixels[~in_view]
            matched = self._tracker.follow(self._last.shot.view, view, tracks, pixels, warps, search == "wide")
        seen = self._sighting(matched, guess, spin)
        return self._fit(matched, seen, self._first_pose(seen, search), int(self._voters[tracks.slots[in_view]].sum()))

    def _attempt_direct(self, guess: Array) -> Located | None:
        last = self._last
        depths = self._projector.inverse_depths(last.tracks.slots, last.camera_from_world, self._map.placed)
        pictures, expected = (last.shot.view.image, self._shot.view.image), guess @ invert(last.camera_from_world)
        step = align_direct(*pictures, self._sensor.camera, last.tracks.pixels, depths, expected)
        if step is None:
            return None
        found = self._attempt(step @ last.camera_from_world, "none")
        # A wrong minimum loses the near points and keeps the far ones, which are then the only voters and hide it.
        slots = last.tracks.slots[self._map.placed[last.tracks.slots]]
        pixels = self._projector.predict(slots, found.seen.camera_from_world, found.seen.spin)[0]
        per_inlier = inside(self._shot.view, pixels).sum() / max(found.inliers, 1)
        return replace(found, expected=max(found.expected, round(found.votes * per_inlier)))

    def _spin(self, camera_from_world: Array) -> Array:
        return spin_of(self._last.camera_from_world, camera_from_world, self._shot.clock_s - self._last.shot.clock_s)

    def _sighting(self, tracks: Tracks, guess: Array, spin: Array) -> Sighting:
        expected = None
        if self._config.motion == "3d3d":  # the one method that needs depths in every frame
            expected = self._projector.inverse_depths(tracks.slots, guess, self._map.is_landmark)
        measured = self._sensor.measure(self._shot, tracks, self._tracker.patches, expected)
        return Sighting(guess, tracks.slots, *measured).trimmed(self._sensor.trim, spin)

    def _first_pose(self, seen: Sighting, search: Search) -> "Array | None":
        """Return the pose by the method that `motion` names, before any refinement."""
        config, last, pixel = self._config, self._last, 1 / self._sensor.focal.mean()
        if config.motion == "2d2d":
            order = np.argsort(last.tracks.slots)
            before = last.tracks[order[np.searchsorted(last.tracks.slots, seen.slots, sorter=order)]]
            rays = self._sighting(before, last.camera_from_world, seen.spin).observed[:2].T
            depths = np.nan_to_num(self._projector.inverse_depths(seen.slots, last.camera_from_world, self._map.placed))
            step = motion_2d2d(rays, seen.observed[:2].T, depths, pixel, self._rng, config.essential)
            return None if step is None else step @ last.camera_from_world
        if search == "none" or (search == "near" and config.motion != "3d3d" and self._polishes):
            return seen.camera_from_world
        seen = seen[self._voters[seen.slots]]
        points = self._map.points(seen.slots)
        if config.motion == "3d3d":
            return pose_3d3d(points, seen.observed, seen.whitening[3], self._rng)
        points = points[:, :3] / np.maximum(points[:, 3:], 1e-3 * self._map.nearness)
        found = estimate_pnp(points, seen.observed[:2].T, _RANSAC_PX * pixel, self._rng, config.pnp)
        return None if found is None else found[0]

    def _fit(self, tracks: Tracks, seen: Sighting, first: "Array | None", expected: int) -> Located:
        """Refine a method's pose, or the guess if it gave none, and drop the tracks that contradict the result."""
        pose = seen.camera_from_world if first is None else first
        placed, voting = self._map.placed[tracks.slots], self._voters[tracks.slots]
        points, whitening = self._projector.weigh(tracks.slots, pose, self._sensor.covariances(tracks))

        def among(chosen: Array) -> tuple[Array, Array, Array]:
            return points.compress(chosen, 1), seen.observed.compress(chosen, 1), whitening.compress(chosen, 1)

        fit = fit_pose(pose, *among(voting))
        spin, trim = self._spin(fit.camera_from_world), self._sensor.trim
        if self._polishes and trim.shear_px(spin - seen.spin) > _SHEAR_PX:
            seen.observed, seen.spin = seen.observed + trim.shutter_shifts(seen.observed, spin - seen.spin), spin
            fit = fit_pose(fit.camera_from_world, *among(voting))
        if (placed != voting).any():
            fit = fit_pose(fit.camera_from_world, *among(placed), rounds=1, near=True)
        keep = ~placed
        keep[placed] = agree = fit.errors < OUTLIER_SIGMAS
        covariance = _covariance(fit, agree)
        if first is None or self._polishes:
            pose = fit.camera_from_world
        else:  # the fit only judged the tracks, and the method's own pose goes out, known to be this far from it
            covariance += np.diag(se3_log(pose @ invert(fit.camera_from_world)) ** 2)
        seen.camera_from_world = pose
        return Located(tracks[keep], seen[keep], int(agree.sum()), int(voting[keep].sum()), expected, covariance)


def _covariance(fit: PoseFit, inliers: Array) -> Array:
    """Scale the solver's covariance by the noise that the residuals really show.

    It counts twice: what exceeds the sensor's noise comes from the lens, shutter or scene, and does not average out.
    """
    noise = errors @ errors / (2 * len(errors)) if len(errors := fit.errors[inliers]) else 1.0
    return np.linalg.inv(fit.information + _RIDGE) * noise**2
