"""Start maps: the first, and each that follows a lost one."""

from vo_ros.arrays import Array
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Estimator, Failure, Measurement, Prediction
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.planar.plane_estimator import PlaneEstimator
from vo_ros.odometry.sensor import PreparedFrame, Sensor

#: Without a source of scale, the first scene is taken to be five units away.
_FIRST_INVERSE_DEPTH = 0.2
#: A few corners of noise find a match by chance, but never this share of them.
_REPEATING_SHARE = 0.25
_NOISE = "the corners do not repeat from image to image, so they are noise; the view is too dark or bare"


class MapStarter:
    """Holds the estimator that has no map yet."""

    def __init__(self, sensor: Sensor) -> None:
        self.estimator: Estimator | None = None
        self._sensor, self._maps, self._inverse_depth = sensor, 0, _FIRST_INVERSE_DEPTH
        #: Whether the last map has not outlived its first frame. One frame cannot tell coarse noise from texture.
        self._in_doubt = False
        self._on_trial: Measurement | None = None
        #: Whether the map that is being tracked only stands in until this one begins.
        self.replaces_provisional = False

    def attempt(self, frame: PreparedFrame, camera_from_world: Array, config: Config) -> Measurement | Failure:
        """Try to begin a map with this frame at a pose. While in doubt, the frame before must have begun it too."""
        estimator = self.estimator = self.estimator or self._new_estimator(config)
        trial, self._on_trial = self._on_trial, None
        if trial is not None:
            found = estimator.track(frame, Prediction(trial.camera_from_world, False), None)
            self._in_doubt = isinstance(found, Failure) or found.inliers < _REPEATING_SHARE * trial.inliers
        measurement = estimator.start(frame, camera_from_world)
        if isinstance(measurement, Failure):
            return measurement
        if self._in_doubt:
            self._on_trial = measurement
            return _NOISE
        self._in_doubt = self._sensor.mode != "mono"
        return measurement

    def hand_over(self) -> Estimator:
        """Return the estimator that has just begun its map."""
        estimator, self.estimator = self.estimator, None
        assert estimator is not None
        return estimator

    def note_tracked(self, estimator: Estimator) -> None:
        """Take the estimator that has tracked a frame. Unless it has lost its scale, no other is needed."""
        self._in_doubt, self._on_trial = False, None
        if not estimator.lost_scale:
            self.estimator, self._inverse_depth = None, estimator.median_inverse_depth

    def _new_estimator(self, config: Config) -> Estimator:
        first_id, self._maps = self._maps << 40, self._maps + 1
        kind = PlaneEstimator if self._sensor.mode == "planar" else MapEstimator
        return kind(self._sensor, config, first_id, self._inverse_depth)
