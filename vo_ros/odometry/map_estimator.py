"""The estimator of mono, stereo and RGB-D: track against a local map, and grow it at keyframes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import sample
from vo_ros.geometry.pose import invert
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Constraint, Failure, Hurry, Measurement, PosedFrame, Prediction
from vo_ros.odometry.frame import Landmarks, Snapshot
from vo_ros.odometry.health.agreement import Agreement
from vo_ros.odometry.health.fixed_points import StillTracks, world_shifts
from vo_ros.odometry.health.mono_scale import MonoScale
from vo_ros.odometry.health.stereo_faults import SWAPPED, StereoCheck
from vo_ros.odometry.mapping.ground_scale import GroundScale
from vo_ros.odometry.mapping.keyframe_selection import KeyframeSelector
from vo_ros.odometry.mapping.local_map import SLOTS, LocalMap
from vo_ros.odometry.mapping.mono_initializer import MonoInitializer
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.mapping.refinement import Refinement, make_refinement
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.tracking.depth_tracker import DepthTracker
from vo_ros.odometry.tracking.flow import Flow
from vo_ros.odometry.tracking.localizer import Localizer, MapMatch
from vo_ros.odometry.tracking.projector import Projector
from vo_ros.odometry.window.pose_factor import PoseFactor

_POINTS_PER_TRACK = 6
#: With fewer inliers, RGB-D also aligns the depth in frames that are not keyframes.
_AMPLE_INLIERS = 40
#: The share by which a carefully calibrated baseline or depth scale is off.
_RIG_SCALE = 0.005


class MapEstimator:
    """See `Estimator`."""

    def __init__(self, sensor: Sensor, config: Config, first_id: int, median_inverse_depth: float) -> None:
        self.config = config
        self._sensor, self._first_inverse_depth, self._is_first = sensor, median_inverse_depth, first_id == 0
        self._from_depths = sensor.mode != "mono"
        self._rng = np.random.default_rng(0)
        self._tracker = Tracker(SLOTS, sensor.mask, config.detector, config.matcher)
        self._still = StillTracks(SLOTS, sensor.camera)
        self._initializer = MonoInitializer(sensor, self._tracker, self._still, self._rng, first_id)
        self._map, self._keyframes = LocalMap(first_id), KeyframeSelector()
        self._ground = GroundScale(sensor, config.camera_height) if config.camera_height else None
        self._stereo_check, self._agreement, self._mono_scale = StereoCheck(sensor), Agreement(), MonoScale(False)
        self._depth = DepthTracker(sensor, config.window_keyframes) if sensor.mode == "rgbd" else None
        self._tracks, self._flow = Tracks.none(), Flow(SLOTS)
        self._after_keyframe = False
        self.partial: Constraint | None = None
        self._keyframe_image: Array | None = None
        self._last: PosedFrame
        self._projector: Projector
        self._refinement: Refinement

    @property
    def metric(self) -> bool:
        """See `Estimator`."""
        return not self.lost_scale and (self._from_depths or (self._ground is not None and self._ground.known))

    @property
    def lost_scale(self) -> bool:
        """See `Estimator`."""
        return self._mono_scale.lost

    @property
    def median_inverse_depth(self) -> float:
        """See `Estimator`."""
        return self._map.median_inverse_depth

    @property
    def warning(self) -> str:
        """See `Estimator`."""
        checks = self._stereo_check, self._sensor.calibration.check, self._agreement, self._mono_scale
        return next((check.warning for check in checks if check.warning), "")

    def start(self, frame: PreparedFrame, camera_from_world: Array) -> Measurement | Failure:
        """Build the first map from this frame's depths or, in mono, from the frames so far."""
        pose = self._new_map(frame)
        if isinstance(pose, Failure):
            return pose
        self._projector = Projector(self._sensor, self._map)
        self._refinement = make_refinement(self.config.refine, self._sensor)
        self._add_keyframe(frame, pose, np.zeros(3), self._from_depths, lambda: self._optimize(None))
        self._map.move(invert(camera_from_world) @ self._map.window[-1].camera_from_world, 1.0)
        count = int(self._map.triangulated[self._tracks.slots].sum())
        enough = count >= 2 * self._sensor.fewest_inliers or (self._depth and self._depth.suffices(frame))
        if self._stereo_check.warning == SWAPPED or not enough:
            return (
                self._stereo_check.warning
                or f"only {count} of {len(self._tracks)} corners have a depth; the view is too dark, bare, near or far"
            )
        pose = self._map.window[-1].camera_from_world
        self._mono_scale = MonoScale(guessed=not (self._is_first or self._from_depths))
        self._remember(frame, pose)
        return Measurement(pose, np.zeros((6, 6)), count, pose, True, inverse_depth=self.median_inverse_depth)

    def track(self, frame: PreparedFrame, prediction: Prediction, hurry: Hurry) -> Measurement | Failure:
        """Follow the tracks, fit the pose, and add a keyframe if one is due."""
        localizer = Localizer(self._projector, self._tracker, self._still, self.config, self._rng, self._last, frame)
        match = localizer.locate(prediction)
        self.partial, enough = None, match.inliers >= self._sensor.fewest_inliers
        if self._depth and match.inliers < _AMPLE_INLIERS:
            match, enough = self._with_depth(self._depth, frame, match, prediction, enough)
        if self.partial is not None:
            return "the depth shows only some directions of the motion, and the image is too dark or bare for the rest"
        if not enough:
            return f"only {match.inliers} of {len(self._tracks)} tracks agree; the image is dark, blurred or bare"
        measurement = self._measurement(match)
        if self._calibrate(match.observations, prediction, hurry):
            return self._rebuild(frame, measurement)
        self._observe(match)
        self._after_keyframe = self._keyframes.due(match.observations, self._map) or bool(
            self._depth and self._depth.is_stale
        )
        if self._after_keyframe:
            self._revive_landmarks(frame, match.observations)
            measurement = self._with_keyframe(frame, match.observations, measurement, prediction, hurry)
        if self._ground is not None:
            current = PosedFrame(frame, measurement.tracked_from_world, self._tracks)
            measurement = self._ground.rescale(self._map, self._last, current, measurement)
        self._remember(frame, measurement.camera_from_world)
        return measurement

    def move(self, new_from_old: Array, scale: float) -> None:
        """Scale the map about the world's origin, and then move it rigidly."""
        self._map.move(new_from_old, scale)
        pose = self._last.camera_from_world.copy()
        pose[:3, 3] *= scale
        self._last = replace(self._last, camera_from_world=pose @ invert(new_from_old))

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """See `Estimator`."""
        slots, flow = self._tracks.slots, self._flow.of(self._tracks)
        flow[np.isnan(flow)] = 0
        return self._map.ids[slots], self._tracks.pixels, flow, self._map.is_landmark[slots]

    def snapshot(self, is_keyframe: bool) -> Snapshot:
        """Return the newest frame with the depths of its tracks."""
        slots = self._tracks.slots
        z, inverse_depths = self._last.camera_from_world[2:] @ self._map.points(slots).T
        known = self._map.triangulated[slots] & (z > 0.01)
        z = np.where(known, z, 1.0)
        weights = known * z * z / np.sqrt(self._map.covariances[slots, 2, 2])
        return Snapshot(
            self._last.frame.raw.image, is_keyframe, self._map.ids[slots], known * inverse_depths / z, weights
        )

    def landmarks(self) -> Landmarks:
        """Return the landmarks whose distance is known to within a third."""
        slots = self._map.located(np.flatnonzero(self._map.is_landmark))
        points = self._map.points(slots)
        return Landmarks(self._map.ids[slots], points[:, :3] / points[:, 3:], self._map.intensities[slots])

    def _new_map(self, frame: PreparedFrame) -> "Array | Failure":
        """Begin an empty map, or take mono's first one. Returns the frame's pose in it."""
        if self.config.stereo_start:
            self._from_depths = frame.raw.right is not None
            if self._is_first and not self._from_depths:
                return "stereo_start is waiting for a right image"
        if self._from_depths:
            self._map, self._tracks = LocalMap(self._map.next_id), Tracks.none()
            return np.eye(4)
        built = self._initializer.add(frame, self.config)
        self._tracks = self._initializer.tracks
        self._flow.set(self._tracks, self._initializer.flow)
        if isinstance(built, Failure):
            return built
        self._map = built
        built.move(np.eye(4), built.median_inverse_depth / self._first_inverse_depth)
        self._tracks = self._tracks[np.isin(self._tracks.slots, built.window[-1].slots)]
        return built.take_back_keyframe().camera_from_world

    def _calibrate(self, observations: Observations, prediction: Prediction, hurry: Hurry) -> bool:
        """Returns whether the calibration has changed too much for this map."""
        if not (self._after_keyframe and self.config.adjusts_window):
            return False
        seen = observations.angular_velocity if prediction.angular_velocity is None else None
        return self._sensor.calibration.follow_keyframe(self._map, seen, hurry)

    def _rebuild(self, frame: PreparedFrame, measurement: Measurement) -> Measurement:
        """Begin the map again from this frame's depths."""
        self._after_keyframe = False
        self.start(frame, measurement.camera_from_world)
        self._remember(frame, measurement.camera_from_world)
        return replace(measurement, is_keyframe=True)

    def _with_depth(
        self, depth: DepthTracker, frame: PreparedFrame, match: MapMatch, prediction: Prediction, enough: bool
    ) -> tuple[MapMatch, bool]:
        """Return a match of few tracks with the pose that the surfaces add to it, and whether that is a whole one."""
        pose = (match.observations if enough else prediction).camera_from_world
        if (found := depth.constrain(frame, self._map.window[-1].camera_from_world, pose)) is None:
            return match, enough
        found = found.joined(pose, match.covariance) if enough else found
        if not depth.shows_all(found.information):
            self.partial = None if enough else found
            return match, enough
        observations = replace(match.observations, camera_from_world=found.camera_from_world)
        outliers = match.outlier_share if enough else 0.0
        return replace(
            match, observations=observations, covariance=np.linalg.inv(found.information), outlier_share=outliers
        ), True

    def _observe(self, match: MapMatch) -> None:
        self._flow.follow(self._tracks, match.tracks)
        self._tracks = match.tracks
        self._still.note(match.tracks)
        self._agreement.add_frame(match.outlier_share)
        self._map.observe(match.observations)

    def _revive_landmarks(self, frame: PreparedFrame, observations: Observations) -> None:
        revived = self._projector.revive(self._tracker, frame.view, observations, self._tracks, self.config.max_tracks)
        self._flow.set(revived)
        self._tracks += revived

    def _with_keyframe(
        self, frame: PreparedFrame, seen: Observations, measurement: Measurement, prediction: Prediction, hurry: Hurry
    ) -> Measurement:
        """Make the frame a keyframe, and return its measurement as the window's optimisation has left it."""
        before = []

        def optimize() -> None:
            before.append(self._map.poses())
            self._optimize(hurry, prediction.factors(before[0], measurement) if prediction.factors else ())

        self._add_keyframe(frame, seen.camera_from_world, seen.angular_velocity, self._sensor.mode != "mono", optimize)
        poses, drift = self._map.poses(), self._mono_scale.last_drift
        moves = invert(before[0]) @ poses
        return replace(
            measurement, camera_from_world=poses[-1], is_keyframe=True, scale_drift=drift, window_moves=moves
        )

    def _add_keyframe(
        self,
        frame: PreparedFrame,
        camera_from_world: Array,
        angular_velocity: Array,
        with_depth: bool,
        optimize: Callable[[], None],
    ) -> None:
        old, new = self._detect(frame)
        tracks = old + new
        keyframe = self._measure(frame, tracks, camera_from_world, angular_velocity, with_depth)
        is_new = np.arange(len(tracks)) >= len(old)
        free = ~self._fixed_to_camera(frame, tracks, keyframe)
        if self._depth:
            step = camera_from_world @ invert(self._map.window[-1].camera_from_world) if self._map.window else None
            self._depth.add_keyframe(
                frame, step, math.hypot(*angular_velocity), self._sensor.fixed_spots.free(frame.view)
            )
        self._map.add_keyframe(keyframe[free & ~is_new], self.config.window_keyframes)
        self._refinement.add_keyframe(frame.view, old)
        optimize()
        self._map.add_points(keyframe[free & is_new], sample(frame.view.image, tracks.pixels[free & is_new]))
        self._map.promote(np.radians(self.config.min_parallax_deg))
        self._renew_tracks(frame, tracks)
        self._refinement.note_patches(frame.view, self._tracks)
        if not with_depth:
            self._mono_scale.add_keyframe(self._map.ids[self._map.located(self._tracks.slots)])

    def _detect(self, frame: PreparedFrame) -> tuple[Tracks, Tracks]:
        """Return the old tracks that the map has room for, and new ones in the gaps between them."""
        old, budget = self._tracks, self.config.max_tracks
        free, edges = self._sensor.fixed_spots.free(frame.view), round(self._refinement.edge_share * budget)
        pixels, on_edge = self._tracker.detect_with_edges(frame.view, old, self._flow.of(old), budget, free, edges)
        slots = self._map.reserve(len(pixels), _POINTS_PER_TRACK * budget)
        new = self._tracker.patches.cut(frame.view, slots, pixels, on_edge)
        self._flow.set(new)
        self._still.add(new)
        return old[self._map.ids[old.slots] >= 0], new

    def _measure(
        self, frame: PreparedFrame, tracks: Tracks, camera_from_world: Array, angular_velocity: Array, with_depth: bool
    ) -> Observations:
        expected = None
        if with_depth:
            expected = self._projector.inverse_depths(tracks.slots, camera_from_world, self._map.is_landmark)
        measured = self._sensor.measure(frame, tracks, self._tracker.patches, expected)
        keyframe = Observations(camera_from_world, tracks.slots, *measured)
        keyframe = self._sensor.calibration.correct(keyframe, angular_velocity)
        if expected is not None:
            self._stereo_check.update(frame, tracks, keyframe, self._map.keyframes)
            self._agreement.add_depths(keyframe, expected, self.median_inverse_depth)
        return keyframe

    def _fixed_to_camera(self, frame: PreparedFrame, tracks: Tracks, keyframe: Observations) -> Array:
        """Return which of a new keyframe's tracks (N,) show what the last keyframe showed at the same pixel."""
        fixed, before = self._still.unmoved(tracks), self._keyframe_image if self._map.window else None
        self._keyframe_image = frame.view.fine.copy()
        motion = (self._map.window[-1] if self._map.window else keyframe).camera_from_world @ invert(
            keyframe.camera_from_world
        )
        shifts = self._sensor.camera.fx * world_shifts(motion, keyframe.observed[:, fixed], self.median_inverse_depth)
        fixed[fixed] = self._sensor.fixed_spots.find(frame.view, tracks.pixels[fixed], before, shifts)
        return fixed

    def _optimize(self, hurry: Hurry, factors: Sequence[PoseFactor] = ()) -> None:
        if self._depth:
            factors = [*factors, *self._depth.factors(self._map.poses())]
        self._refinement.adjust(self._map, hurry, factors)

    def _renew_tracks(self, frame: PreparedFrame, tracks: Tracks) -> None:
        self._tracks = self._tracker.renew(frame.view, tracks[np.isin(tracks.slots, self._map.window[-1].slots)])
        self._keyframes.note(len(self._tracks))

    def _measurement(self, match: MapMatch) -> Measurement:
        return Measurement(
            match.observations.camera_from_world,
            match.covariance,
            match.inliers,
            match.observations.camera_from_world,
            inverse_depth=self.median_inverse_depth,
            scale_doubt=self._scale_doubt(),
            doubt=self._agreement.doubt,
            lens_doubt=self._sensor.calibration.check.doubt,
        )

    def _scale_doubt(self) -> float:
        if self._sensor.mode != "mono":
            return math.hypot(_RIG_SCALE, self._stereo_check.scale_doubt)
        if self._ground is None:
            return math.hypot(_RIG_SCALE, self._mono_scale.doubt)
        return self._ground.doubt if self.metric else 1.0

    def _remember(self, frame: PreparedFrame, camera_from_world: Array) -> None:
        self._last = PosedFrame(frame, camera_from_world, self._tracks)
        self._projector.note_warps(self._tracks, camera_from_world)
