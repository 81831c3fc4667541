"""The estimator of planar mode: a homography against a reference frame, which is renewed as the overlap shrinks."""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import sample
from vo_ros.geometry.homography import decompose_homography, estimate_homography
from vo_ros.geometry.linear import homogeneous, unit
from vo_ros.geometry.pose import invert, make_pose, transform
from vo_ros.geometry.reprojection import whitening_from
from vo_ros.odometry.config import Config
from vo_ros.odometry.fix import Fix, Hurry
from vo_ros.odometry.frame import Landmarks
from vo_ros.odometry.plane_fit import Plane, PlaneFit, fit_plane, motion_from
from vo_ros.odometry.sensor import Sensor, Shot

_SLOTS = 2000
_FEWEST_INLIERS = 8
_RANSAC_PX = 1.5
_OUTLIER_SIGMAS = 4.0
#: With fewer than this share of the tracks agreeing, the prediction is in doubt.
_GOOD_SHARE = 0.6
#: The reference is renewed when fewer than this share of its tracks are left,
_KEPT_SHARE = 0.75
#: or when the camera has moved by this share of the plane's distance.
_BASELINE_SHARE = 0.15
#: Translation over distance from which a homography's own normals are worth trying.
_CLEAR_PARALLAX = 0.02
#: Normals nearer than this are the same solution, and one known to within this has no rival.
_SAME_RAD = 0.1
#: A rival solution is dropped when it explains the frames worse by this many squared sigmas.
_REFUTED = 50.0
#: A range reading moves the scale by at least this share of its disagreement, which counts up to a limit.
_RANGE_GAIN, _RANGE_LIMIT = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class _Found:
    """The tracks that lie on the plane, and the solutions that explain them, the best one first."""

    tracks: Tracks
    fits: list[PlaneFit]


class PlaneEstimator:
    """See `Estimator`. `nearness` is one over the plane's distance: a later map goes on from an earlier one's."""

    def __init__(self, sensor: Sensor, config: Config, first_id: int, nearness: float) -> None:
        self.config, self.warning, self.metric = config, "", config.plane_distance > 0
        self.nearness = 1 / config.plane_distance if self.metric and not first_id else nearness
        self._sensor, self._next_id, self._rng = sensor, first_id, np.random.default_rng(0)
        self._tracker = Tracker(_SLOTS, sensor.mask, config.detector, config.matcher)
        self._tracks, self._flow = Tracks.none(), np.zeros((_SLOTS, 2))
        self._ids, self._intensities = np.zeros(_SLOTS, int), np.zeros(_SLOTS, np.float32)
        #: Each track's ray in the reference frame, with its covariance.
        self._rays, self._covariances = np.ones((_SLOTS, 3)), np.zeros((_SLOTS, 2, 2))
        #: The reference's solutions: two while the motion has not told them apart.
        self._priors: list[Plane] = []
        self._reference_tracks = self._ranges = 0
        self._shot: Shot
        #: As the newest frame sees it.
        self._plane = Plane.facing(np.eye(4), 1 / self.nearness)
        self._motion, self._normal = np.eye(4), np.array([0.0, 0, 1])
        self._world_from_first, self._world_from_plane = np.eye(4), np.eye(4)

    def start(self, shot: Shot, camera_from_world: Array) -> Fix | str:
        """Take this frame as the first reference."""
        self._tracks, self._ranges = Tracks.none(), 0
        self._renew(shot, [Plane.facing(camera_from_world, 1 / self.nearness)])
        if len(self._tracks) < 2 * _FEWEST_INLIERS:
            return f"only {len(self._tracks)} corners were found; the plane is too dark, blurred or bare"
        self._shot, self._plane, self._world_from_first = shot, self._priors[0], invert(camera_from_world)
        self._take_range(shot.frame.range_m)
        return self._fix(np.zeros((6, 6)), len(self._tracks), camera_from_world, True, 1.0)

    def track(self, shot: Shot, guess: Array, sure: bool, hurry: Hurry) -> Fix | str:
        """Follow the tracks, fit the motion and the normal, and renew the reference if that is due."""
        last = self._plane
        step = guess @ invert(last.camera_from_world)
        found = self._locate(shot, step[:3, :3] + np.outer(step[:3, 3], last.axes[:, 2] / last.distance), sure)
        if (inliers := len(found.tracks)) < _FEWEST_INLIERS:
            return f"only {inliers} of {len(self._tracks)} tracks lie on one plane; it is dark, blurred or bare"
        self._flow[self._tracks.slots] = self._tracks.pixels
        self._flow[found.tracks.slots] = found.tracks.pixels - self._flow[found.tracks.slots]
        fit = found.fits[0]
        self._shot, self._tracks, self._plane = shot, found.tracks, fit.plane()

        # What this frame taught about the normal moves the pose too, but is no part of the camera's step.
        normal, distance = fit.prior.tilted(fit.tilt)[:, 2], fit.prior.distance
        step = fit.motion @ invert(motion_from(_homography(self._motion, self._normal), normal))
        step[:3, 3] *= distance
        self._motion, self._normal = fit.motion, normal
        lengths = np.repeat([distance, 1.0], 3)
        noise = np.mean(fit.errors[fit.errors < _OUTLIER_SIGMAS] ** 2) / 2 * inliers / (inliers - 4)
        covariance = fit.covariance[:6, :6] * np.outer(lengths, lengths) * noise / 4

        baseline = np.linalg.norm(fit.motion[:3, 3])
        if renewed := bool(inliers < _KEPT_SHARE * self._reference_tracks or baseline > _BASELINE_SHARE):
            self._renew(shot, [self._plane] + [rival.plane() for rival in found.fits[1:]])
        rescaled = self._take_range(shot.frame.range_m)
        return self._fix(covariance, inliers, step @ last.camera_from_world, renewed, rescaled)

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """See `Estimator`. A track is a landmark once a second frame has seen it on the plane."""
        flow = self._flow[self._tracks.slots]
        return self._ids[self._tracks.slots], self._tracks.pixels, np.nan_to_num(flow), ~np.isnan(flow[:, 0])

    def landmarks(self) -> Landmarks:
        """Return where the tracks meet the plane."""
        plane, rays = self._plane, homogeneous(self._sensor.camera.normalize(self._tracks.pixels))
        slopes = rays @ plane.axes[:, 2]
        near = slopes > 0.05
        points = transform(invert(plane.camera_from_world), rays[near] * (plane.distance / slopes[near, None]))
        return Landmarks(self._ids[self._tracks.slots[near]], points, self._intensities[self._tracks.slots[near]])

    def _locate(self, shot: Shot, step: Array, sure: bool) -> _Found:
        """Search near where a homography from the last frame puts the tracks, and wider if that goes badly."""
        best = self._attempt(shot, step, False) if sure else _Found(Tracks.none(), [])
        if len(best.tracks) < max(_GOOD_SHARE * len(self._tracks), 2 * _FEWEST_INLIERS):
            tries = [best, wide := self._attempt(shot, step, True)]
            if wide.fits:
                fit = wide.fits[0]
                now, before = (
                    _homography(fit.motion, fit.prior.tilted(fit.tilt)[:, 2]),
                    _homography(self._motion, self._normal),
                )
                tries.append(self._attempt(shot, now @ np.linalg.inv(before), False))
            best = max(tries, key=lambda found: len(found.tracks))
        return best

    def _attempt(self, shot: Shot, step: Array, wide: bool) -> _Found:
        camera, tracks = self._sensor.camera, self._tracks
        moved = homogeneous(camera.normalize(tracks.pixels)) @ step.T
        depths = np.maximum(moved[:, 2:], 1e-3)
        rays = moved[:, :2] / depths
        stretch = (step[:2, :2] - rays[:, :, None] * step[2, :2]) / depths[:, :, None]
        tracks = self._tracker.follow(
            self._shot.view, shot.view, tracks, camera.pixels(rays), stretch @ tracks.warps, wide
        )
        observed, covariances = self._sensor.observe(tracks)
        first, threshold = self._rays[tracks.slots], _RANSAC_PX / self._sensor.focal.mean()
        if (voted := estimate_homography(first[:, :2], observed[:2].T, threshold, self._rng)) is None:
            return _Found(Tracks.none(), [])
        whitening = whitening_from(covariances + self._covariances[tracks.slots])
        fits = [
            fit_plane(prior, motion, tilt, first.T, observed, whitening)
            for prior in self._priors
            for motion, tilt in _starts(prior, voted[0], first[voted[1], :2])
        ]
        fits = _contenders(fits)
        return _Found(tracks[fits[0].errors < _OUTLIER_SIGMAS], fits)

    def _renew(self, shot: Shot, priors: list[Plane]) -> None:
        old = self._tracker.renew(shot.view, self._tracks)
        corners = self._tracker.detect(shot.view, old, self._flow[old.slots], self.config.max_tracks)
        slots = np.setdiff1d(np.arange(_SLOTS), old.slots, assume_unique=True)[: len(corners)]
        self._tracks = tracks = old + self._tracker.patches.cut(shot.view, slots, corners)
        self._ids[slots], self._next_id = self._next_id + np.arange(len(slots)), self._next_id + len(slots)
        self._flow[slots], self._intensities[slots] = np.nan, sample(shot.view.image, corners)
        observed, self._covariances[tracks.slots] = self._sensor.observe(tracks)
        self._rays[tracks.slots, :2] = observed[:2].T
        self._priors, self._reference_tracks = priors, len(tracks)
        self._motion, self._normal = np.eye(4), priors[0].axes[:, 2]

    def _take_range(self, range_m: float | None) -> float:
        """Move the scale towards a range reading, and return the factor."""
        plane = self._plane
        if range_m is None or not 0 < range_m < np.inf or plane.axes[2, 2] < 0.1:
            return 1.0
        self._ranges += 1
        miss = np.log(range_m * plane.axes[2, 2] / plane.distance)
        if self._ranges > 1:
            miss = np.clip(miss, -_RANGE_LIMIT, _RANGE_LIMIT) * max(1 / self._ranges, _RANGE_GAIN)
        factor, self.metric = float(np.exp(miss)), True
        # The first reading says where the plane is. Later ones say where the camera is above it.
        pivot = plane.axes[:, 2] * plane.distance * (self._ranges > 1)
        pivot = transform(invert(plane.camera_from_world), pivot[None])[0]
        self._plane, *self._priors = (_scaled(each, pivot, factor) for each in (plane, *self._priors))
        return factor

    def _fix(self, covariance: Array, inliers: int, tracked: Array, renewed: bool, rescaled: float) -> Fix:
        plane, self.nearness = self._plane, 1 / self._plane.distance
        first = plane.camera_from_world @ self._world_from_first
        normal = plane.axes[:, 2]
        if np.linalg.norm(first[:3, 3]) < plane.distance:
            reach = (plane.distance - normal @ first[:3, 3]) / max(normal @ first[:3, 2], 0.1)
            origin = first[:3, 3] + reach * first[:3, 2]
            across = unit(first[:3, 0] - normal * (normal @ first[:3, 0]))
            axes = np.stack([across, np.cross(across, normal), -normal], axis=1)
            origin += normal * (plane.distance - normal @ origin)
            self._world_from_plane = invert(plane.camera_from_world) @ make_pose(axes, origin)
        return Fix(plane.camera_from_world, covariance, inliers, tracked, renewed, rescaled, self._world_from_plane)


def _homography(motion: Array, normal: Array) -> Array:
    return motion[:3, :3] + np.outer(motion[:3, 3], normal)


def _starts(prior: Plane, homography: Array, inliers: Array) -> list[tuple[Array, Array]]:
    """Return motions and tilts to refine: the homography's own solutions, until the normal is known."""
    if np.trace(prior.covariance) > _SAME_RAD**2:
        solutions = decompose_homography(homography, inliers)
        if solutions and np.linalg.norm(solutions[0][0][:3, 3]) > _CLEAR_PARALLAX:
            return [(motion, prior.tilt_to(normal)) for motion, normal in solutions]
    return [(motion_from(homography, prior.axes[:, 2]), np.zeros(2))]


def _contenders(fits: list[PlaneFit]) -> list[PlaneFit]:
    """Return the best fit, and the best one with another normal unless the frames have refuted it."""
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    for other in others:
        cosine = best.prior.tilted(best.tilt)[:, 2] @ other.prior.tilted(other.tilt)[:, 2]
        if cosine < np.cos(_SAME_RAD) and other.cost < best.cost + _REFUTED:
            return [best, other]
    return [best]


def _scaled(plane: Plane, pivot: Array, factor: float) -> Plane:
    """Return a plane after the world has grown about a point."""
    pose, coupling = plane.camera_from_world.copy(), plane.coupling.copy()
    pose[:3, 3] = factor * pose[:3, 3] + (factor - 1) * pose[:3, :3] @ pivot
    coupling[:3] *= factor
    return replace(plane, camera_from_world=pose, distance=factor * plane.distance, coupling=coupling)
