"""Start mono on its first frame, from a network's depths, until parallax gives a map that owes them nothing."""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracks import Tracks
from vo_ros.geometry.pose import invert
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Estimator, Failure, Hurry, Measurement, Prediction
from vo_ros.odometry.learned.estimator import LearnedEstimator, has_other_scale
from vo_ros.odometry.learned.prediction import DepthPrediction
from vo_ros.odometry.learned.prior import DepthPrior, values_at
from vo_ros.odometry.map_starter import MapStarter
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import PreparedFrame, Sensor

#: A live network that has not answered after this long has skipped the image.
_PATIENCE_NS = 5_000_000_000
#: A relative prediction has no known offset. Its far end is taken to be at most this many median depths away.
_FAR_END = 4.0


class LearnedStarter(MapStarter):
    """Its provisional map gives poses while the usual start waits, and a wrong network spoils only those."""

    def __init__(self, sensor: Sensor, prior: DepthPrior) -> None:
        super().__init__(sensor)
        self._prior = prior
        self._asked: PreparedFrame | None = None
        #: A provisional estimator that has just begun, and whether any map is being tracked.
        self._begun: Estimator | None = None
        self._is_tracking = False

    def attempt(self, frame: PreparedFrame, camera_from_world: Array, config: Config) -> Measurement | Failure:
        """Try the usual start, and else a provisional one, unless a map is still tracked."""
        is_tracking, self._is_tracking = self._is_tracking, False
        self.replaces_provisional &= is_tracking
        measurement = super().attempt(frame, camera_from_world, config)
        if not isinstance(measurement, Failure):
            self._asked = None
        elif not is_tracking and self._prior.believed and not has_other_scale(config):
            return self._attempt_provisional(frame, camera_from_world, config) or measurement
        return measurement

    def hand_over(self) -> Estimator:
        """Return the estimator that has just begun its map."""
        begun, self._begun = self._begun, None
        return begun or super().hand_over()

    def note_tracked(self, estimator: Estimator) -> None:
        """Take the estimator that has tracked a frame. The usual start goes on beside a provisional one."""
        self._is_tracking, self._asked = True, None
        self.replaces_provisional = isinstance(estimator, _ProvisionalEstimator)
        if not self.replaces_provisional:
            super().note_tracked(estimator)
        elif isinstance(self.estimator, LearnedEstimator):
            self.estimator.expect(estimator.median_inverse_depth)

    def _new_estimator(self, config: Config) -> Estimator:
        return LearnedEstimator(self._sensor, config, self._next_first_id(), self._inverse_depth, self._prior)

    def _attempt_provisional(self, frame: PreparedFrame, pose: Array, config: Config) -> Measurement | None:
        if self._asked is None or frame.raw.stamp_ns - self._asked.raw.stamp_ns > _PATIENCE_NS:
            self._asked = frame
            self._prior.request(frame.raw)
        output, asked = self._prior.collect(), self._asked
        if output is None or output.stamp_ns != asked.raw.stamp_ns:
            return None
        self._asked = None
        estimator = _ProvisionalEstimator(self._sensor, config, self._next_first_id(), self._inverse_depth, self._prior)
        measurement = estimator.start_from(asked, pose, self._prior.interpret(output))
        if asked is not frame and not isinstance(measurement, Failure):
            measurement = estimator.catch_up(frame, pose)
        if isinstance(measurement, Failure):
            return None
        self._begun = estimator
        return measurement

    def _next_first_id(self) -> int:
        self._maps += 1
        return (self._maps - 1) << 40


class _ProvisionalEstimator(LearnedEstimator):
    """Its first landmarks come from a prediction, as RGB-D's come from the sensor."""

    _first: DepthPrediction | None = None

    @property
    def metric(self) -> bool:
        return self._metres.known and not self.lost_scale

    def start_from(self, frame: PreparedFrame, pose: Array, prediction: DepthPrediction) -> Measurement | Failure:
        self._first, self._from_depths = prediction, True
        self._scale(prediction, 1.0, False)
        measurement = super(LearnedEstimator, self).start(frame, pose)
        self._first = None
        return measurement

    def catch_up(self, frame: PreparedFrame, pose: Array) -> Measurement | Failure:
        """Track a frame that came while the network worked, and move the map so that it has the pose."""
        found = self.track(frame, Prediction(pose, False), None)
        if isinstance(found, Failure):
            return found
        self.move(invert(pose) @ found.camera_from_world, 1.0)
        return replace(found, camera_from_world=pose, tracked_from_world=pose)

    def _may_bend(self) -> bool:
        return True

    # What the sensor learns outlives this map, so nothing is learnt from depths that may be wrong.
    def _calibrate(self, observations: Observations, prediction: Prediction, hurry: Hurry) -> bool:
        return False

    def _fixed_to_camera(self, frame: PreparedFrame, tracks: Tracks, keyframe: Observations) -> Array:
        return np.zeros(len(tracks), bool)

    def _measure(
        self, frame: PreparedFrame, tracks: Tracks, camera_from_world: Array, angular_velocity: Array, with_depth: bool
    ) -> Observations:
        keyframe = super()._measure(frame, tracks, camera_from_world, angular_velocity, False)
        if self._first is None:
            return keyframe
        spots = self._spots(tracks.pixels)
        predicted = values_at(self._first.inverse_depth, spots)
        known = np.flatnonzero(np.isfinite(predicted))
        predicted = predicted[known]
        if len(known) and not self._metres.known:
            far, median = np.percentile(predicted, [0, 50])
            predicted = predicted + max((median - _FAR_END * far) / (_FAR_END - 1), 0) + 1e-9
            predicted *= self._first_inverse_depth / np.median(predicted)
        keyframe.add_depths(known, predicted, 1 / (self._prior.sigmas(self._first, spots[known]) * predicted))
        return keyframe
