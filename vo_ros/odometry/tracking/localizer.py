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
from vo_ros.odometry.estimator import PosedFrame, Prediction
from vo_ros.odometry.health.fixed_points import StillTracks
from vo_ros.odometry.mapping.local_map import OUTLIER_SIGMAS
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import FEWEST_INLIERS, PreparedFrame
from vo_ros.odometry.tracking.methods import motion_2d2d, pose_3d3d
from vo_ros.odometry.tracking.projector import Projector
from vo_ros.odometry.window.online_calibration import angular_velocity_between

#: With fewer than this share of the points in view agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
#: If a wide search finds this many times more, the prediction was wrong, and the new pose is worth a search of its own.
_MISLED = 1.5
_RANSAC_PX = 3.0
#: A pose is fitted again if the turn that it shows changes the correction of a rolling shutter by more than this.
_SHEAR_PX = 0.5
_FEWEST_CONFIRMED = 20
_RIDGE = 1e-6 * np.eye(6)
#: How far from its predicted pixel a track is looked for, beyond the reach of patch alignment.
Search = Literal["none", "near", "wide"]


@dataclass(frozen=True, eq=False)
class MapMatch:
    """A pose, with the matched tracks that do not contradict it."""

    tracks: Tracks
    observations: Observations
    inliers: int
    #: How many of the points that decide the pose agree, and how many of them should have been in view.
    support: int
    expected: int
    #: (6, 6), as in `Measurement`.
    covariance: Array
    #: The share of the matched points that contradict the pose.
    outlier_share: float

    @property
    def good(self) -> bool:
        """Whether a wider search would be a waste."""
        return self.support >= max(_GOOD_SHARE * self.expected, 2 * FEWEST_INLIERS)


class Localizer:
    """The search for one frame's pose, from the tracks of the last."""

    def __init__(
        self,
        projector: Projector,
        tracker: Tracker,
        still: StillTracks,
        config: Config,
        rng: np.random.Generator,
        last: PosedFrame,
        frame: PreparedFrame,
    ) -> None:
        self._projector, self._tracker, self._config, self._rng = projector, tracker, config, rng
        self._sensor, self._map, self._last, self._frame = projector.sensor, projector.map, last, frame
        self._still = still
        self._gyro: Array | None = None
        self._polishes = config.refine == "pose" or (config.adjusts_window and config.motion in ("2d3d", "direct"))
        # New points may lie on something that moves, and may well be the majority.
        confirmed = self._map.confirmed
        self._deciding = (
            confirmed if confirmed[last.tracks.slots].sum() >= _FEWEST_CONFIRMED else self._map.triangulated
        )

    def locate(self, prediction: Prediction) -> MapMatch:
        """Return the best pose found from a prediction."""
        best, guess, self._gyro = None, prediction.camera_from_world, prediction.angular_velocity
        if self._config.motion == "direct":
            best = self._attempt_direct(guess)
        elif prediction.sure:
            best = self._attempt(guess, "near")
        if best is None or not best.good:
            wide = self._attempt(guess, "wide")
            if best is None or wide.support > best.support:
                misled, best = best is None or wide.support > _MISLED * best.support, wide
                if misled and not wide.good and wide.inliers > 5:
                    best = max(
                        wide,
                        self._attempt(wide.observations.camera_from_world, "near"),
                        key=lambda tried: tried.support,
                    )
        return best

    def _attempt(self, guess: Array, search: Search) -> MapMatch:
        tracks, view, angular_velocity = self._last.tracks, self._frame.view, self._angular_velocity(guess)
        pixels, warps = self._projector.predict(tracks.slots, guess, angular_velocity)
        in_view = inside(view, pixels)
        if search == "none":
            matched = self._tracker.find(view, tracks.slots[in_view], pixels[in_view], warps[in_view])
        else:
            if search == "wide":
                pixels[~in_view] = tracks.pixels[~in_view]
            matched = self._tracker.follow(self._last.frame.view, view, tracks, pixels, warps, search == "wide")
        observations, deciding = self._observe(matched, guess, angular_velocity), self._deciding[matched.slots]
        inverse_depths = None if self._sensor.mode == "mono" else self._map.states[matched.slots, 2]
        lagging = self._still.lagging(matched, deciding, inverse_depths)
        free = np.ones(len(matched), bool) if lagging is None else ~lagging
        expected = int(self._deciding[tracks.slots[in_view]].sum() - (deciding & ~free).sum())
        first = self._first_pose(observations if free.all() else observations[free], search)
        return self._fit(matched, observations, free, first, expected)

    def _attempt_direct(self, guess: Array) -> MapMatch | None:
        last = self._last
        depths = self._projector.inverse_depths(last.tracks.slots, last.camera_from_world, self._map.triangulated)
        images, expected = (last.frame.view.image, self._frame.view.image), guess @ invert(last.camera_from_world)
        step = align_direct(*images, self._sensor.camera, last.tracks.pixels, depths, expected)
        if step is None:
            return None
        found = self._attempt(step @ last.camera_from_world, "none")
        # A wrong minimum loses the near points and keeps the far ones, which are then the only support and hide it.
        slots = last.tracks.slots[self._map.triangulated[last.tracks.slots]]
        pixels = self._projector.predict(
            slots, found.observations.camera_from_world, found.observations.angular_velocity
        )[0]
        per_inlier = inside(self._frame.view, pixels).sum() / max(found.inliers, 1)
        return replace(found, expected=max(found.expected, round(found.support * per_inlier)))

    def _angular_velocity(self, camera_from_world: Array) -> Array:
        if self._gyro is not None:
            return self._gyro
        return angular_velocity_between(
            self._last.camera_from_world, camera_from_world, self._frame.clock_s - self._last.frame.clock_s
        )

    def _observe(self, tracks: Tracks, guess: Array, angular_velocity: Array) -> Observations:
        expected = None
        if self._config.motion == "3d3d":  # the one method that needs depths in every frame
            expected = self._projector.inverse_depths(tracks.slots, guess, self._map.is_landmark)
        measured = self._sensor.measure(self._frame, tracks, self._tracker.patches, expected)
        return self._sensor.calibration.correct(Observations(guess, tracks.slots, *measured), angular_velocity)

    def _first_pose(self, observations: Observations, search: Search) -> "Array | None":
        """Return the pose by the method that `motion` names, before any refinement."""
        config, last, pixel = self._config, self._last, 1 / self._sensor.focal.mean()
        if config.motion == "2d2d":
            order = np.argsort(last.tracks.slots)
            before = last.tracks[order[np.searchsorted(last.tracks.slots, observations.slots, sorter=order)]]
            rays = self._observe(before, last.camera_from_world, observations.angular_velocity).observed[:2].T
            depths = np.nan_to_num(
                self._projector.inverse_depths(observations.slots, last.camera_from_world, self._map.triangulated)
            )
            step = motion_2d2d(rays, observations.observed[:2].T, depths, pixel, self._rng, config.essential)
            return None if step is None else step @ last.camera_from_world
        if search == "none" or (search == "near" and config.motion != "3d3d" and self._polishes):
            return observations.camera_from_world
        observations = observations[self._deciding[observations.slots]]
        points = self._map.points(observations.slots)
        if config.motion == "3d3d":
            return pose_3d3d(points, observations.observed, observations.sqrt_info[3], self._rng)
        points = points[:, :3] / np.maximum(points[:, 3:], 1e-3 * self._map.median_inverse_depth)
        found = estimate_pnp(points, observations.observed[:2].T, _RANSAC_PX * pixel, self._rng, config.pnp)
        return None if found is None else found[0]

    def _fit(
        self, tracks: Tracks, observations: Observations, free: Array, first: "Array | None", expected: int
    ) -> MapMatch:
        """Refine a method's pose, or the guess if it gave none, and drop the tracks that contradict the result.

        Only the `free` tracks (N,) pull on the pose, since the others may be fixed to the camera.
        """
        pose = observations.camera_from_world if first is None else first
        known = self._map.triangulated[tracks.slots]
        triangulated, deciding = known & free, self._deciding[tracks.slots] & free
        points, sqrt_info = self._projector.weigh(tracks.slots, pose, self._sensor.covariances(tracks))

        def among(chosen: Array) -> tuple[Array, Array, Array]:
            return points.compress(chosen, 1), observations.observed.compress(chosen, 1), sqrt_info.compress(chosen, 1)

        fit = fit_pose(pose, *among(deciding))
        angular_velocity, calibration = self._angular_velocity(fit.camera_from_world), self._sensor.calibration
        if self._polishes and calibration.shear_px(angular_velocity - observations.angular_velocity) > _SHEAR_PX:
            observations.observed, observations.angular_velocity = (
                observations.observed
                + calibration.shutter_shifts(observations.observed, angular_velocity - observations.angular_velocity),
                angular_velocity,
            )
            fit = fit_pose(fit.camera_from_world, *among(deciding))
        if (triangulated != deciding).any():
            fit = fit_pose(fit.camera_from_world, *among(triangulated), rounds=1, near=True)
        keep = ~triangulated
        keep[triangulated] = agree = fit.errors < OUTLIER_SIGMAS
        if (lagging := known & ~free).any():
            keep[lagging] = fit_pose(fit.camera_from_world, *among(lagging), rounds=0).errors < OUTLIER_SIGMAS
        covariance, inliers = _covariance(fit, agree), int(agree.sum())
        if first is None or self._polishes:
            pose = fit.camera_from_world
        else:  # the fit only judged the tracks, and the method's own pose goes out, known to be this far from it
            covariance += np.diag(se3_log(pose @ invert(fit.camera_from_world)) ** 2)
        observations.camera_from_world = pose
        return MapMatch(
            tracks[keep],
            observations[keep],
            inliers,
            int(deciding[keep].sum()),
            expected,
            covariance,
            1 - inliers / max(len(agree), 1),
        )


def _covariance(fit: PoseFit, inliers: Array) -> Array:
    """Scale the solver's covariance by the noise that the residuals really show.

    It counts twice: what exceeds the sensor's noise comes from the lens, shutter or scene, and does not average out.
    """
    noise = errors @ errors / (2 * len(errors)) if len(errors := fit.errors[inliers]) else 1.0
    return np.linalg.inv(fit.information + _RIDGE) * noise**2
