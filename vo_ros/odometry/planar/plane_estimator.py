"""The estimator of planar mode: a homography against a reference frame, which is renewed as the overlap shrinks."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import sample
from vo_ros.geometry.homography import estimate_homography
from vo_ros.geometry.linear import homogeneous, unit
from vo_ros.geometry.pose import invert, make_pose, transform
from vo_ros.geometry.reprojection import sqrt_info_from
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Constraint, Failure, Hurry, Measurement, Prediction
from vo_ros.odometry.frame import Landmarks
from vo_ros.odometry.planar.plane_fit import Plane, PlaneFit, solve_plane
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.tracking.flow import Flow

_SLOTS = 2000
_FEWEST_INLIERS = 8
_RANSAC_PX = 1.5
#: With fewer than this share of the tracks agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
#: The reference is renewed when fewer than this share of its tracks are left,
_KEPT_SHARE = 0.5
#: or when the camera has moved by this share of the plane's distance.
_BASELINE_SHARE = 0.15
#: The scale follows the median of this many range readings.
_RANGES = 15
#: A ray meets the plane at no useful distance when its cosine with the normal is below this.
_GRAZING = 0.05
#: The share by which a measured distance to the plane may be off.
_SCALE_DOUBT = 0.015


@dataclass(frozen=True, eq=False)
class _PlaneMatch:
    """The tracks that lie on the plane, and the solutions that explain them, the best one first."""

    tracks: Tracks
    fits: list[PlaneFit]


class PlaneEstimator:
    """See `Estimator`. The first map, whose `first_id` is 0, starts at `plane_distance`, others as the last ended."""

    def __init__(self, sensor: Sensor, config: Config, first_id: int, median_inverse_depth: float) -> None:
        self.config, self.warning, self.metric = config, "", config.plane_distance > 0
        self.lost_scale = False
        self.partial: Constraint | None = None
        distance = config.plane_distance if self.metric and not first_id else 1 / median_inverse_depth
        self._sensor, self._next_id, self._rng = sensor, first_id, np.random.default_rng(0)
        self._tracker = Tracker(_SLOTS, sensor.mask, config.detector, config.matcher)
        self._tracks, self._flow = Tracks.none(), Flow(_SLOTS)
        self._ids, self._intensities = np.zeros(_SLOTS, int), np.zeros(_SLOTS, np.float32)
        #: Each track's ray in the reference frame, with its covariance.
        self._rays, self._covariances = np.ones((_SLOTS, 3)), np.zeros((_SLOTS, 2, 2))
        #: The reference's solutions: two while the motion has not told them apart.
        self._priors: list[Plane] = []
        self._most_inliers, self._range_misses = 0, np.zeros(0)
        self._frame: PreparedFrame
        #: As the newest frame sees it.
        self._plane = Plane.facing(np.eye(4), distance)
        #: From the reference to the newest frame.
        self._homography = np.eye(3)
        self._world_from_plane = np.eye(4)

    @property
    def median_inverse_depth(self) -> float:
        """One over the plane's distance."""
        return 1 / self._plane.distance

    def start(self, frame: PreparedFrame, camera_from_world: Array) -> Measurement | Failure:
        """Take this frame as the first reference."""
        self._tracks = Tracks.none()
        self._renew(frame, [Plane.facing(camera_from_world, 1 / self.median_inverse_depth)])
        if len(self._tracks) < 2 * _FEWEST_INLIERS:
            return f"only {len(self._tracks)} corners were found; the plane is too dark, blurred or bare"
        self._frame, self._plane = frame, self._priors[0]
        self._take_range(frame.raw.range_m)
        self._world_from_plane = self._lay_axes(
            make_pose(np.diag([1.0, -1, -1]), np.array([0, 0, 1 / self.median_inverse_depth]))
        )
        pose = camera_from_world
        return Measurement(pose, np.zeros((6, 6)), len(self._tracks), pose, True, 1.0, self._world_from_plane)

    def track(self, frame: PreparedFrame, prediction: Prediction, hurry: Hurry) -> Measurement | Failure:
        """Follow the tracks, fit the motion and the normal, and renew the reference if that is due."""
        last = self._plane
        step = prediction.camera_from_world @ invert(last.camera_from_world)
        found = self._locate(
            frame, step[:3, :3] + np.outer(step[:3, 3], last.axes[:, 2] / last.distance), prediction.sure
        )
        if (inliers := len(found.tracks)) < _FEWEST_INLIERS:
            return f"only {inliers} of {len(self._tracks)} tracks lie on one plane; it is dark, blurred or bare"
        self._flow.follow(self._tracks, found.tracks)
        fit = found.fits[0]
        self._frame, self._tracks, self._plane = frame, found.tracks, fit.plane()

        # What this frame taught about the normal moves the pose too, but is no part of the camera's step.
        tracked = fit.step_since(self._homography) @ last.camera_from_world
        self._homography, self._most_inliers = fit.homography(), max(self._most_inliers, inliers)
        thinned = inliers < max(_KEPT_SHARE * self._most_inliers, 3 * _FEWEST_INLIERS)
        if renewed := bool(thinned or np.linalg.norm(fit.motion[:3, 3]) > _BASELINE_SHARE):
            self._renew(frame, [self._plane] + [rival.plane() for rival in found.fits[1:]])
        rescaled = self._take_range(frame.raw.range_m)
        self._world_from_plane = self._lay_axes(tracked @ self._world_from_plane)
        covariance = fit.pose_covariance(rescaled * fit.prior.distance, found.tracks.pixels)
        pose = self._plane.camera_from_world
        return Measurement(
            pose,
            covariance,
            inliers,
            tracked,
            renewed,
            rescaled,
            self._world_from_plane,
            self.median_inverse_depth,
            _SCALE_DOUBT,
        )

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """See `Estimator`. A track is a landmark once a second frame has seen it on the plane."""
        flow = self._flow.of(self._tracks)
        return self._ids[self._tracks.slots], self._tracks.pixels, np.nan_to_num(flow), ~np.isnan(flow[:, 0])

    def landmarks(self) -> Landmarks:
        """Return where the tracks meet the plane."""
        plane, rays = self._plane, homogeneous(self._sensor.camera.normalize(self._tracks.pixels))
        slopes = rays @ plane.axes[:, 2]
        near = slopes > _GRAZING
        points = transform(invert(plane.camera_from_world), rays[near] * (plane.distance / slopes[near, None]))
        return Landmarks(self._ids[self._tracks.slots[near]], points, self._intensities[self._tracks.slots[near]])

    def _locate(self, frame: PreparedFrame, step: Array, sure: bool) -> _PlaneMatch:
        """Search near where a homography from the last frame puts the tracks, and wider if that goes badly."""
        best = self._attempt(frame, step, False) if sure else _PlaneMatch(Tracks.none(), [])
        if len(best.tracks) < max(_GOOD_SHARE * self._confirmed(self._tracks), 2 * _FEWEST_INLIERS):
            tries = [best, wide := self._attempt(frame, step, True)]
            if wide.fits:
                tries.append(self._attempt(frame, wide.fits[0].homography() @ np.linalg.inv(self._homography), False))
            best = max(tries, key=lambda found: len(found.tracks))
        return best

    def _attempt(self, frame: PreparedFrame, step: Array, wide: bool) -> _PlaneMatch:
        camera, tracks = self._sensor.camera, self._tracks
        moved = homogeneous(camera.normalize(tracks.pixels)) @ step.T
        depths = np.maximum(moved[:, 2:], 1e-3)
        rays = moved[:, :2] / depths
        warps = (step[:2, :2] - rays[:, :, None] * step[2, :2]) / depths[:, :, None] @ tracks.warps
        tracks = self._tracker.follow(self._frame.view, frame.view, tracks, camera.pixels(rays), warps, wide)
        if len(tracks) < _FEWEST_INLIERS:
            return _PlaneMatch(Tracks.none(), [])
        observed, covariances = self._sensor.observe(tracks)
        first, sqrt_info = self._rays[tracks.slots], sqrt_info_from(covariances + self._covariances[tracks.slots])
        homography, inliers = step @ self._homography, np.ones(len(tracks), bool)
        if wide or self._priors[0].vague:
            threshold = _RANSAC_PX / self._sensor.focal.mean()
            sampled = estimate_homography(first[:, :2], observed[:2].T, threshold, self._rng)
            homography, inliers = sampled or (homography, inliers)
        fits = solve_plane(self._priors, homography, inliers, first.T, observed, sqrt_info)
        return _PlaneMatch(tracks[fits[0].inliers], fits)

    def _confirmed(self, tracks: Tracks) -> int:
        """Count the tracks that have been followed before. Many new ones on a bare floor are only noise."""
        return int((~np.isnan(self._flow.of(tracks)[:, 0])).sum())

    def _renew(self, frame: PreparedFrame, priors: list[Plane]) -> None:
        old = self._tracker.renew(frame.view, self._tracks)
        corners = self._tracker.detect(frame.view, old, self._flow.of(old), self.config.max_tracks)
        slots = np.setdiff1d(np.arange(_SLOTS), old.slots, assume_unique=True)[: len(corners)]
        new = self._tracker.patches.cut(frame.view, slots, corners)
        self._tracks = tracks = old + new
        self._flow.set(new)
        self._ids[slots], self._next_id = self._next_id + np.arange(len(slots)), self._next_id + len(slots)
        self._intensities[slots] = sample(frame.view.image, corners)
        observed, self._covariances[tracks.slots] = self._sensor.observe(tracks)
        self._rays[tracks.slots, :2] = observed[:2].T
        self._priors, self._most_inliers, self._homography = priors, len(old), np.eye(3)

    def _take_range(self, range_m: float | None) -> float:
        """Scale the world about the camera to the median of the last range readings, and return the factor."""
        plane = self._plane
        if range_m is None or not 0 < range_m < np.inf or plane.axes[2, 2] < _GRAZING:
            return 1.0
        misses = np.append(self._range_misses[1 - _RANGES :], np.log(range_m * plane.axes[2, 2] / plane.distance))
        miss = np.median(misses)
        self._range_misses, self.metric, factor = misses - miss, True, float(np.exp(miss))
        centre = invert(plane.camera_from_world)[:3, 3]
        self._plane, *self._priors = (each.scaled(centre, factor) for each in (plane, *self._priors))
        return factor

    def _lay_axes(self, camera_from_axes: Array) -> Array:
        """Return `world_from_plane`, moved onto the newest plane so that it stays put where the tracks are."""
        plane, normal = self._plane, self._plane.axes[:, 2]
        ray = np.append(self._sensor.camera.normalize(self._tracks.pixels.mean(0)[None]), 1.0)
        old_axes, old_origin = camera_from_axes[:3, :3], camera_from_axes[:3, 3]
        spot = (ray * (old_origin @ old_axes[:, 2]) / min(ray @ old_axes[:, 2], -_GRAZING) - old_origin) @ old_axes
        across = unit(old_axes[:, 0] - normal * (normal @ old_axes[:, 0]))
        axes = np.stack([across, np.cross(across, normal), -normal], axis=1)
        origin = ray * plane.distance / max(ray @ normal, _GRAZING) - axes @ spot
        origin += normal * (plane.distance - normal @ origin)
        return invert(plane.camera_from_world) @ make_pose(axes, origin)
