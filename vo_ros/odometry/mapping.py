"""The estimator of mono, stereo and RGB-D: track against a local map, and grow it at keyframes."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import sample
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.odometry.config import Config
from vo_ros.odometry.faults import SWAPPED, stereo_fault
from vo_ros.odometry.fix import Fix, Hurry
from vo_ros.odometry.frame import Landmarks, Snapshot
from vo_ros.odometry.ground import Ground
from vo_ros.odometry.local_map import SLOTS, LocalMap, Sighting
from vo_ros.odometry.locate import FEWEST_INLIERS, Located, Locator, Tracked
from vo_ros.odometry.projector import Projector
from vo_ros.odometry.sensor import Sensor, Shot
from vo_ros.odometry.startup import MonoStart

#: A keyframe is due when fewer than this share of the last one's tracks are left,
_KEPT_SHARE = 0.62
#: or when the camera has moved by this share of the typical depth.
_BASELINE_SHARE = 0.15
_POINTS_PER_TRACK = 6
#: A window starts close to its optimum and is adjusted again at the next keyframe, so one round mostly does.
_SETTLED = 0.5
#: With a depth for more than this share of the tracks, the rig is as it was said to be.
_SOUND_SHARE = 0.5
_TRIM_EVERY = 3


class MapEstimator:
    """See `Estimator`."""

    def __init__(self, sensor: Sensor, config: Config, first_id: int, nearness: float) -> None:
        self.config, self.warning = config, ""
        self._sensor, self._first_nearness, self._is_first = sensor, nearness, first_id == 0
        self._from_depths = sensor.mode != "mono"
        self._ground = Ground(sensor, config.camera_height) if config.camera_height else None
        self._rng = np.random.default_rng(0)
        self._tracker = Tracker(SLOTS, sensor.mask, config.detector, config.matcher)
        self._mono_start = MonoStart(sensor, self._tracker, self._rng, first_id)
        self._map = LocalMap(first_id)
        self._tracks, self._flow = Tracks.none(), np.zeros((SLOTS, 2))
        self._last: Tracked
        self._projector: Projector
        self._keyframe_tracks, self._begun_ns, self._after_keyframe = 0, 0, False

    @property
    def metric(self) -> bool:
        """See `Estimator`."""
        return self._from_depths or (self._ground is not None and self._ground.settled)

    @property
    def nearness(self) -> float:
        """See `Estimator`."""
        return self._map.nearness

    def start(self, shot: Shot, camera_from_world: Array) -> Fix | str:
        """Build the first map from this frame's depths or, in mono, from the frames so far."""
        if self.config.stereo_start:
            self._from_depths = shot.frame.right is not None
            if self._is_first and not self._from_depths:
                return "stereo_start is waiting for a right picture"
        if not self._from_depths:
            built = self._mono_start.add(shot, self.config)
            self._tracks = self._mono_start.tracks
            self._flow[self._tracks.slots] = self._mono_start.flow
            if isinstance(built, str):
                return built
            self._map, scale = built, built.nearness / self._first_nearness
            self._map.move(np.eye(4), scale)
            self._tracks = self._tracks[np.isin(self._tracks.slots, self._map.window[-1].slots)]
            pose = self._map.window.pop().camera_from_world
        else:
            self._map, self._tracks, pose = LocalMap(self._map.next_id), Tracks.none(), np.eye(4)
        self._projector = Projector(self._sensor, self._map)
        self._add_keyframe(shot, pose, np.zeros(3), None, with_depth=self._from_depths)
        self._map.move(invert(camera_from_world) @ self._map.window[-1].camera_from_world, 1.0)
        if self.warning == SWAPPED:
            return self.warning
        placed = int(self._map.placed[self._tracks.slots].sum())
        if placed < 2 * FEWEST_INLIERS:
            return (
                self.warning
                or f"only {placed} of {len(self._tracks)} corners have a depth; the view is too dark, bare, near or far"
            )
        self._remember(shot, self._map.window[-1].camera_from_world)
        self._begun_ns = shot.frame.stamp_ns
        return Fix(self._last.camera_from_world, np.zeros((6, 6)), placed, self._last.camera_from_world, True)

    def track(self, shot: Shot, guess: Array, sure: bool, hurry: Hurry) -> Fix | str:
        """Follow the tracks, fit the pose, and add a keyframe if one is due."""
        found = Locator(self._projector, self._tracker, self.config, self._rng, self._last, shot).locate(guess, sure)
        if not found.trusted:
            return f"only {found.inliers} of {len(self._tracks)} tracks agree; the picture is dark, blurred or bare"
        if self._after_keyframe and self.config.refine == "window":
            self._learn_trim(found.seen.spin, hurry)
        self._flow[self._tracks.slots] = self._tracks.pixels
        self._flow[found.tracks.slots] = found.tracks.pixels - self._flow[found.tracks.slots]
        self._tracks, pose = found.tracks, found.seen.camera_from_world
        self._map.proven[found.seen.slots] = self._map.placed[found.seen.slots]
        self._map.triangulate(found.seen[~self._map.placed[found.seen.slots]])
        self._after_keyframe = is_keyframe = self._wants_keyframe(found)
        if is_keyframe:
            revived = self._projector.revive(self._tracker, shot.view, found.seen, self._tracks, self.config.max_tracks)
            self._flow[revived.slots] = np.nan
            self._tracks += revived
            self._add_keyframe(shot, pose, found.seen.spin, hurry, with_depth=self._sensor.mode != "mono")
        settled = self._map.window[-1].camera_from_world if is_keyframe else pose
        scale, covariance = 1.0, found.covariance
        if self._ground is not None:
            scale, settled = self._rescale(self._ground, shot, pose, settled)
            covariance = covariance * np.outer(*[np.repeat([scale, 1.0], 3)] * 2)
        self._remember(shot, settled)
        return Fix(self._last.camera_from_world, covariance, found.inliers, pose, is_keyframe, scale)

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """See `Estimator`."""
        slots = self._tracks.slots
        flow = self._flow.take(slots, 0)
        flow[np.isnan(flow)] = 0
        return self._map.ids[slots], self._tracks.pixels, flow, self._map.is_landmark[slots]

    def snapshot(self, is_keyframe: bool) -> Snapshot:
        """Return the newest frame with the depths of its tracks."""
        slots = self._tracks.slots
        z, inverse_depths = self._last.camera_from_world[2:] @ self._map.points(slots).T
        known = self._map.placed[slots] & (z > 0.01)
        z = np.where(known, z, 1.0)
        weights = known * z * z / np.sqrt(self._map.covariances[slots, 2, 2])
        return Snapshot(
            self._last.shot.frame.image, is_keyframe, self._map.ids[slots], known * inverse_depths / z, weights
        )

    def landmarks(self) -> Landmarks:
        """Return the landmarks whose distance is known to within a third."""
        slots = np.flatnonzero(self._map.is_landmark)
        slots = slots[self._map.states[slots, 2] > 3 * np.sqrt(self._map.covariances[slots, 2, 2])]
        points = self._map.points(slots)
        return Landmarks(self._map.ids[slots], points[:, :3] / points[:, 3:], self._map.intensities[slots])

    def _wants_keyframe(self, found: Located) -> bool:
        moved = (found.seen.camera_from_world @ invert(self._map.window[-1].camera_from_world))[:3, 3]
        return bool(
            len(found.tracks) < _KEPT_SHARE * self._keyframe_tracks
            or np.linalg.norm(moved) * self._map.nearness > _BASELINE_SHARE
        )

    def _learn_trim(self, spin: Array, hurry: Hurry) -> None:
        """Give the keyframe just past the mean of the spins before and after it, and now and then take a lesson."""
        trim, keyframe = self._sensor.trim, self._map.window[-1]
        change = (spin - keyframe.spin) / (2 if keyframe.spin.any() else 1)
        keyframe.observed = keyframe.observed + trim.shutter_shifts(keyframe.observed, change)
        keyframe.spin = keyframe.spin + change
        if self._map.keyframes % _TRIM_EVERY == 0 and not (hurry and hurry()):
            self._map.calibrate(trim, _TRIM_EVERY / len(self._map.window))

    def _rescale(self, ground: Ground, shot: Shot, tracked: Array, settled: Array) -> tuple[float, Array]:
        """Scale the map so that the ground lies `camera_height` below the camera. Returns the factor and the pose."""
        slots, was_settled = self._tracks.slots[self._map.is_landmark[self._tracks.slots]], ground.settled
        scale = ground.measure(self._last.shot, self._last.camera_from_world, shot, tracked, self._map.points(slots))
        if scale == 1:
            return scale, settled
        # The camera stays where it is, except that a first step is put into metres too, which is no jump.
        just_begun = not was_settled and self._last.shot.frame.stamp_ns == self._begun_ns
        position = invert(settled)[:3, 3]
        pivot = invert(self._last.camera_from_world)[:3, 3] if just_begun else position
        self._map.move(make_pose(np.eye(3), (1 - scale) * pivot), scale)
        return scale, settled @ make_pose(np.eye(3), (1 - scale) * (position - pivot))

    def _add_keyframe(self, shot: Shot, camera_from_world: Array, spin: Array, hurry: Hurry, with_depth: bool) -> None:
        config, old = self.config, self._tracks
        corners = self._tracker.detect(shot.view, old, self._flow[old.slots], config.max_tracks)
        slots = self._map.reserve(len(corners), _POINTS_PER_TRACK * config.max_tracks)
        old = old[self._map.ids[old.slots] >= 0]
        tracks = old + self._tracker.patches.cut(shot.view, slots, corners)
        is_new = np.arange(len(tracks)) >= len(old)
        expected = None
        if with_depth:
            expected = self._projector.inverse_depths(tracks.slots, camera_from_world, self._map.is_landmark)
        measured = self._sensor.measure(shot, tracks, self._tracker.patches, expected)
        seen = Sighting(camera_from_world, tracks.slots, *measured).trimmed(self._sensor.trim, spin)
        if with_depth:
            self._check_stereo(shot, tracks, seen)

        self._map.add_keyframe(seen[~is_new], config.window_keyframes)
        if config.refine in ("structure", "window"):
            self._map.adjust(config.refine == "window", _SETTLED, hurry)
        seen.camera_from_world = self._map.window[-1].camera_from_world
        self._map.create(seen[is_new], sample(shot.view.image, corners))
        self._map.extend_keyframe(seen[is_new])
        self._map.promote(np.radians(config.min_parallax_deg))

        self._flow[slots] = np.nan
        self._tracks = self._tracker.renew(shot.view, tracks[np.isin(tracks.slots, self._map.window[-1].slots)])
        self._keyframe_tracks = len(self._tracks)

    def _check_stereo(self, shot: Shot, tracks: Tracks, seen: Sighting) -> None:
        """Look for a fault in the set-up at the start, and now and then while few tracks have a depth."""
        if np.count_nonzero(seen.whitening[3]) > _SOUND_SHARE * len(tracks):
            self.warning = ""
        elif self._sensor.stereo and self._map.keyframes % 20 == 0 and (right := self._sensor.right_view(shot)):
            self.warning = stereo_fault(self._sensor.stereo, shot.view, right, tracks.pixels, seen.observed[:2].T)

    def _remember(self, shot: Shot, camera_from_world: Array) -> None:
        self._last = Tracked(shot, camera_from_world, self._tracks)
        self._projector.note_warps(self._tracks, camera_from_world)
