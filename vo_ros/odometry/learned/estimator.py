"""Mono's estimator with a depth network: each keyframe's prediction joins the window whenever it is ready."""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.odometry.config import Config
from vo_ros.odometry.estimator import Failure, Hurry, Measurement, Prediction
from vo_ros.odometry.health.mono_scale import MonoScale
from vo_ros.odometry.learned.metres import MetricScale
from vo_ros.odometry.learned.prediction import Alignment, DepthPrediction, NetworkOutput, align
from vo_ros.odometry.learned.prior import DepthPrior, on_steps, values_at
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import PreparedFrame, Sensor

#: Geometry has measured a landmark whose standard deviation is below this share of its depth.
_MEASURED = 0.05
#: A prediction's errors are shared by all points, and would bend a map that geometry holds better. So its weight fades
#: once a keyframe has this many such landmarks, and has moved by this many typical depths.
_ENOUGH, _ENOUGH_BASELINE = 30, 0.005
#: In standard deviations: a prediction further from a point's known depth is left out.
_GATE = 1.5
#: Beside a step in depth, a prediction is this many times less sure.
_STEP_DOUBT = 4.0
#: A point that is predicted beyond this many typical depths may as well be at infinity.
_FARTHEST = 10.0
#: The factor by which a provisional map may have had the way wrong against the depths.
_MOST_OFF = 4.0


@dataclass(frozen=True, eq=False)
class _Request:
    """A keyframe that waits for its prediction."""

    #: `LocalMap.keyframes` when it was the newest.
    number: int
    #: (N,) the ids of its points, and (N, 2) their pixels as shares of the image's size.
    ids: Array
    spots: Array


class LearnedEstimator(MapEstimator):
    """While the network is not believed, it gives just the poses of a `MapEstimator`."""

    def __init__(self, sensor: Sensor, config: Config, first_id: int, inverse_depth: float, prior: DepthPrior) -> None:
        super().__init__(sensor, config, first_id, inverse_depth)
        self._prior, self._metres = prior, MetricScale()
        self._requests: dict[int, _Request] = {}
        #: Whether it starts beside a provisional map, and where that had the camera in the first of the two views.
        self._takes_over, self._first_from_world = False, np.eye(4)

    @property
    def metric(self) -> bool:
        """See `Estimator`."""
        return super().metric or (self._metres.known and self._prior.metric and not self.lost_scale)

    @property
    def warning(self) -> str:
        """See `Estimator`."""
        return super().warning or self._prior.warning

    def expect(self, median_inverse_depth: float) -> None:
        """Take the scale of the provisional map that gives the poses until this one starts."""
        self._first_inverse_depth, self._takes_over = median_inverse_depth, True

    def start(self, frame: PreparedFrame, camera_from_world: Array) -> Measurement | Failure:
        """See `Estimator`."""
        takes_over, self._takes_over = self._takes_over, False
        measurement = super().start(frame, camera_from_world)
        if not self._initializer.flow.any():  # its tracks begin in this frame
            self._first_from_world = camera_from_world
        if takes_over and not isinstance(measurement, Failure):
            measurement = self._joined(measurement)
        return self._consult(frame, measurement)

    def track(self, frame: PreparedFrame, prediction: Prediction, hurry: Hurry) -> Measurement | Failure:
        """See `Estimator`."""
        return self._consult(frame, super().track(frame, prediction, hurry))

    def _joined(self, measurement: Measurement) -> Measurement:
        """Begin where the provisional map had the first view, and keep only the length of its way since then."""
        world_from_camera = invert(measurement.camera_from_world)
        ours, theirs = (
            np.linalg.norm((first @ world_from_camera)[:3, 3])
            for first in (self._map.poses()[0], self._first_from_world)
        )
        self.move(np.eye(4), float(np.clip(theirs / (ours + 1e-9), 1 / _MOST_OFF, _MOST_OFF)))
        self.move(invert(self._first_from_world) @ self._map.poses()[0], 1.0)
        pose = self._map.poses()[-1]
        return replace(
            measurement, camera_from_world=pose, tracked_from_world=pose, inverse_depth=self.median_inverse_depth
        )

    def _consult(self, frame: PreparedFrame, measurement: Measurement | Failure) -> Measurement | Failure:
        if isinstance(measurement, Failure):
            return measurement
        if measurement.is_keyframe:
            self._request(frame)
        output = self._prior.collect()
        if output is not None and output.stamp_ns in self._requests:
            scale = self._take(output, self._requests.pop(output.stamp_ns))
            measurement = measurement if scale == 1 else self._rescaled(measurement, scale)
        return replace(measurement, scale_doubt=self._metres.doubt) if self._metres.known else measurement

    def _request(self, frame: PreparedFrame) -> None:
        oldest = self._map.keyframes - len(self._map.window)
        self._requests = {stamp: each for stamp, each in self._requests.items() if each.number > oldest}
        request = _Request(self._map.keyframes, self._map.ids[self._tracks.slots], self._spots(self._tracks.pixels))
        self._requests[frame.raw.stamp_ns] = request
        self._prior.request(frame.raw)

    def _spots(self, pixels: Array) -> Array:
        return (pixels + 0.5) / (self._sensor.camera.width, self._sensor.camera.height)

    def _take(self, output: NetworkOutput, request: _Request) -> float:
        """Put a prediction into its keyframe, and return the factor by which it scales the map."""
        keyframe = self._map.window[request.number - self._map.keyframes - 1]
        _, columns, rows = np.intersect1d(self._map.ids[keyframe.slots], request.ids, return_indices=True)
        spots, slots = request.spots[rows], keyframe.slots[columns]
        mapped, doubts = self._inverse_depths(keyframe, slots)
        measured = (doubts < _MEASURED) & self._map.is_landmark[slots]
        self._prior.learn_kind(values_at(output.values, spots[measured]), mapped[measured])
        prediction = self._prior.interpret(output)
        predicted = values_at(prediction.inverse_depth, spots)
        if geometric := align(predicted[measured], mapped[measured], prediction.metric):
            self._prior.judge(geometric)
        elif measured.sum() >= _ENOUGH:  # it has no usable value where geometry has plenty
            self._prior.judge(Alignment(0.0, 0.0, spread=1.0, relief=0.0))
        # With no parallax, the points that earlier predictions have placed pass the scale on.
        located = doubts < 1 / 3
        # A network blurs the near into the far, so points on its steps would bend the scale from image to image.
        steps = on_steps(prediction.inverse_depth, spots)
        plain = located & ~steps
        alignment = geometric or align(predicted[plain], mapped[plain], prediction.metric)
        alignment = alignment or align(predicted[located], mapped[located], prediction.metric)
        if alignment is None or not self._prior.believed:
            return 1.0
        aligned, sigmas = alignment(predicted), self._prior.sigmas(prediction, spots)
        parallax = self._baseline(keyframe) / _ENOUGH_BASELINE
        sigmas[steps] *= _STEP_DOUBT
        sigmas *= 1 + min(measured.sum() / _ENOUGH, parallax) ** 2
        good = (aligned > self.median_inverse_depth / _FARTHEST) & (self._may_bend() or parallax < 1)
        good &= ~located | (np.abs(aligned - mapped) < _GATE * np.hypot(sigmas, np.minimum(doubts, 1)) * mapped)
        keyframe.add_depths(columns[good], aligned[good], 1 / (sigmas * aligned)[good])
        return self._scale(prediction, alignment.gain, geometric is not None)

    def _may_bend(self) -> bool:
        """Whether predictions also count where the camera has moved enough to measure depths itself."""
        return self._prior.proven

    def _baseline(self, keyframe: Observations) -> float:
        """Return a keyframe's distance from the one before it, in typical depths."""
        before = self._map.window[max(self._map.window.index(keyframe) - 1, 0)]
        step = (keyframe.camera_from_world @ invert(before.camera_from_world))[:3, 3]
        return float(np.linalg.norm(step)) * self.median_inverse_depth

    def _inverse_depths(self, keyframe: Observations, slots: Array) -> tuple[Array, Array]:
        """Return points' inverse depths (N,) in a keyframe, and their standard deviations as shares of them."""
        z, inverse_depths = keyframe.camera_from_world[2:] @ self._map.points(slots).T
        known = self._map.triangulated[slots] & (z > 0.01) & (inverse_depths > 0)
        doubts = np.sqrt(self._map.covariances[slots, 2, 2]) / np.maximum(inverse_depths, 1e-9)
        return inverse_depths / np.maximum(z, 0.01), np.where(known, doubts, np.inf)

    def _scale(self, prediction: DepthPrediction, gain: float, has_parallax: bool) -> float:
        if not (prediction.metric and self._prior.metric) or has_other_scale(self.config):
            return 1.0
        if not self._metres.known:  # whatever scale was guessed or lost, there is a measure now
            self._mono_scale = MonoScale(guessed=False)
        return self._metres.update(gain, has_parallax)

    def _rescaled(self, measurement: Measurement, scale: float) -> Measurement:
        """Scale the map about the camera, which so stays where it is."""
        self.move(make_pose(np.eye(3), (1 - scale) * invert(measurement.camera_from_world)[:3, 3]), scale)
        covariance = measurement.covariance * np.outer(*[np.repeat([scale, 1.0], 3)] * 2)
        return replace(measurement, covariance=covariance, rescaled=scale, inverse_depth=self.median_inverse_depth)


def has_other_scale(config: Config) -> bool:
    """Whether mono has a better source of metres than a network."""
    return bool(config.camera_height or config.stereo_start or config.use_imu)
