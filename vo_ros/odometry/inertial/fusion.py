"""The IMU's part in a frame: it predicts the pose, joins the window, gives mono metres, and carries a blind camera."""

import math
from dataclasses import replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import make_pose
from vo_ros.odometry.estimator import Measurement, Prediction
from vo_ros.odometry.inertial.alignment import Alignment
from vo_ros.odometry.inertial.chain import Chain, Node
from vo_ros.odometry.inertial.history import PoseHistory, move
from vo_ros.odometry.inertial.initialization import find_scale, sense_gravity, start_chain
from vo_ros.odometry.inertial.noise import ImuNoise
from vo_ros.odometry.inertial.propagation import Carried, Propagator
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.window.pose_factor import PoseFactor

_DISAGREE = (
    "the camera and the IMU disagree about the motion, so the covariance is widened; "
    "look for large things that move, a loose mount, or a wrong baseline or depth scale"
)
#: The seconds between nodes, at least and at most.
_CLOSEST_S, _FURTHEST_S = 0.09, 0.24
#: The chain's length, and its length while mono's scale is less sure than this, since a prior cannot be relinearised.
_NODES, _UNSURE_NODES, _UNSURE_SCALE = 8, 24, 0.01
#: A start needs poses over this long, with a known scale and without.
_SHORTEST_S, _SHORTEST_MONO_S = 0.25, 0.9
#: Shares by which a scale may be off: a rig's at least, one that is too vague to pull on the window, one that still
#: counts as metres, and a guess.
_SCALE_OF_RIG, _SCALE_VAGUE, _SCALE_KNOWN, _SCALE_GUESSED = 0.005, 0.15, 0.3, 1.0
#: A smaller change of scale is not worth moving the map for.
_LEAST_RESCALE = 0.002
#: So many links in a row that each miss by this much, as a sum of nine squares, are no chance. It is news for so long.
_BAD_LINKS, _BAD_MISS, _NEWS_S, _DOUBT = 3, 400.0, 3.0, 0.2
#: The variances of a way that vision did not see. The IMU has kept the two maps' rotations together.
_UNSEEN = np.array([1e4, 1e-4])


class Fusion:
    """For one `Odometry`, across its maps."""

    def __init__(self, calibration: ImuCalibration, gives_scale: bool) -> None:
        """`gives_scale` says that the map has no other source of metres."""
        self.samples, self._noise, self._gives_scale = Samples(), ImuNoise.of(calibration), gives_scale
        self._alignment, self._propagator = Alignment(calibration, self.samples), Propagator(self.samples)
        self._history = PoseHistory()
        self._chain: Chain | None = None
        self.gravity: Array | None = None
        #: The variance of the logarithm of mono's scale, less the drift so far.
        self._scale_variance = np.inf
        self._now_s, self._tried_s, self._disagreed_s = 0.0, -np.inf, -np.inf

    @property
    def state(self) -> InertialState | None:
        """The state at the newest frame, while the IMU is in use."""
        return self._propagator.state if self._chain else None

    @property
    def has_scale(self) -> bool:
        """Whether it has put mono's map into metres."""
        return self._scale_doubt() < _SCALE_KNOWN

    @property
    def awaits_scale(self) -> bool:
        """Whether mono's metres are still to come."""
        return self._gives_scale and not self.has_scale and not self._alignment.faulty

    @property
    def warning(self) -> str:
        """A fault of the IMU in words, or nothing."""
        return self._alignment.warning or (_DISAGREE if self._now_s - self._disagreed_s < _NEWS_S else "")

    def needed_ns(self, stamp_ns: int) -> int:
        """Return the instant of an image's exposure on the IMU's clock."""
        return stamp_ns + round(self._alignment.guess.time_offset_s * 1e9)

    def advance(self, stamp_ns: int) -> None:
        """Go on to a new frame."""
        self.samples.advance(self.needed_ns(stamp_ns))
        self._now_s = self.samples.seconds(stamp_ns)
        self._alignment.screen(self._now_s)
        if self._chain and not self._alignment.usable:
            self._chain = None
        if self._chain:
            self._propagator.advance(self.needed_ns(stamp_ns))

    def predictions(self, seen: list[Prediction]) -> list[Prediction]:
        """Return where to look for this frame, in order, given where vision alone would."""
        if self._chain and self._propagator.unbroken:
            felt = Prediction(self._propagator.camera_from_world, True, self._propagator.world_turn_rate)
            seen = [felt, *(each for each in seen if each.sure)]  # in case the IMU has just gone wrong
        return [replace(each, factors=self._factors) for each in seen]

    def carried(self) -> Carried | None:
        """Return this frame's pose by the IMU alone, if it has felt the whole way."""
        return self._propagator.carried(self._chain) if self._chain and self._propagator.unbroken else None

    def begin(self, measurement: Measurement, metric: bool, has_pose: bool) -> bool:
        """Take the first pose of a map, and return whether the IMU has carried the last map's pose to it."""
        self._history.begin(self._now_s, measurement)
        if self._chain is None or not (self._propagator.unbroken and has_pose):
            self._chain, self._scale_variance = None, np.inf
            self._sense_gravity()
            return False
        if self._now_s > self._chain.nodes[-1].time_s:
            self._chain.append(self._history.nodes[-1], _UNSEEN)
        self._chain.forget_scale(0.0 if metric else _SCALE_GUESSED)
        return True

    def _factors(self, poses: Array, measurement: Measurement) -> list[PoseFactor]:
        """See `Prediction.factors`."""
        chain = self._chain
        self._history.open_keyframe(self._now_s, self._chain_nodes())
        if not chain or self._now_s - chain.nodes[-1].time_s < _CLOSEST_S or chain.scale_variance > _SCALE_VAGUE**2:
            return []
        chain.append(self._history.node(self._now_s, measurement))
        return [chain.pose_factor(poses, self._history.keyframe)]

    def fuse(self, estimator: MapEstimator, measurement: Measurement, is_first: bool) -> Measurement:
        """Take a tracked frame. Returns its measurement, which is in metres if the IMU has rescaled the map.

        `is_first` says that no pose has gone out yet, so that the world may still be moved to the camera.
        """
        last = self._history.nodes[-1]
        turn = cv2.Rodrigues(last.camera_from_world[:3, :3] @ measurement.tracked_from_world[:3, :3].T)[0][:, 0]
        if self._alignment.add_step(last.time_s, self._now_s, turn, self._chain is not None):
            self._chain = None
        self._history.add(self._now_s, measurement, self._chain_nodes())
        if self._chain is None:
            measurement = self._start(estimator, measurement, last.position, is_first)
        else:
            self._chain.note_rescaled(measurement.rescaled)
            measurement = self._extend(self._chain, estimator, measurement, last.position)
        if self._chain:
            self._propagator.place(measurement.camera_from_world)
        elif is_first and not self.awaits_scale:
            measurement = self._rescale(estimator, measurement, 1.0, np.zeros(3), to_origin=True)
        if self.has_scale:
            measurement = replace(measurement, scale_doubt=self._scale_doubt())
        return replace(measurement, doubt=_DOUBT) if self.warning == _DISAGREE else measurement

    def _chain_nodes(self) -> list[Node]:
        return self._chain.nodes if self._chain else []

    def _scale_doubt(self) -> float:
        return math.sqrt(self._scale_variance + self._history.scale_drift)

    def _sense_gravity(self) -> None:
        if self._alignment.usable:
            self.gravity = sense_gravity(self._history.nodes[-1], self._alignment.guess, self.samples)

    def _start(self, estimator: MapEstimator, measurement: Measurement, pivot: Array, is_first: bool) -> Measurement:
        """Start the chain from the history, if that is long enough and, in mono, shows the scale."""
        guess, unscaled = self._alignment.guess, not (estimator.metric or self.has_scale)
        if self.gravity is None:
            self._sense_gravity()
        if not self._alignment.usable or estimator.lost_scale or (unscaled and not self._gives_scale):
            return measurement
        if self._now_s - self._tried_s < (self._now_s - self._history.nodes[0].time_s) / 12:
            return measurement
        nodes = self._history.unbroken(self.samples, guess.time_offset_s)
        self._tried_s, span_s = self._now_s, self._now_s - nodes[0].time_s
        if span_s < (_SHORTEST_MONO_S if unscaled else _SHORTEST_S):
            return measurement
        sigma = self._scale_doubt() if self.has_scale else max(measurement.scale_doubt, _SCALE_OF_RIG)
        if unscaled:
            if (scale := find_scale(nodes, guess, self.samples, self._noise)) is None:
                return measurement
            measurement = self._rescale(estimator, measurement, scale, pivot, to_origin=is_first)
            nodes, sigma = self._history.unbroken(self.samples, guess.time_offset_s), _SCALE_GUESSED
        chain = start_chain(nodes, guess, sigma, self.samples, self._noise)
        if np.median(chain.misses) < _BAD_MISS:
            self._adopt(chain)
        elif span_s > _SHORTEST_MONO_S:
            self._disagree()
        return measurement

    def _extend(self, chain: Chain, estimator: MapEstimator, measurement: Measurement, pivot: Array) -> Measurement:
        """Make the frame a node if one is due, and solve the chain if it is one."""
        newest, waited_s = self._history.nodes[-1], self._now_s - chain.nodes[-1].time_s
        if chain.scale_variance >= _SCALE_GUESSED**2:  # too far off to linearise, so take the length that was felt
            felt = np.linalg.norm(self._propagator.state.world_from_camera[:3, 3] - pivot)
            scale = float(np.clip(felt / (np.linalg.norm(newest.position - pivot) + 1e-9), 0.1, 10))
            measurement = self._rescale(estimator, measurement, scale, pivot)
            chain.note_rescaled(1 / scale)
        if waited_s > (0 if chain.scale_variance > _SCALE_VAGUE**2 else _FURTHEST_S):
            # Without landmarks, vision may miss a step altogether.
            missed = np.array([np.sum((self._propagator.state.velocity * waited_s) ** 2), 0.0])
            chain.append(newest, 2 * newest.variances + missed if estimator.lost_scale else None)
        elif waited_s > 0:
            return measurement
        chain.solve()
        if len(chain.misses) >= _BAD_LINKS and not chain.misses[-_BAD_LINKS:].min() < _BAD_MISS:
            self._disagree()
            return measurement
        if self._gives_scale and abs(chain.shared.log_scale) > _LEAST_RESCALE:
            measurement = self._rescale(estimator, measurement, math.exp(chain.shared.log_scale), pivot)
        self._adopt(chain)
        return measurement

    def _adopt(self, chain: Chain) -> None:
        """Go on from a solved chain, whose newest node is this frame."""
        chain.shorten(_UNSURE_NODES if chain.scale_variance > _UNSURE_SCALE**2 else _NODES)
        self._chain, self._alignment.guess, self.gravity = chain, chain.shared, chain.shared.gravity
        if self._gives_scale:
            self._scale_variance = chain.scale_variance - self._history.scale_drift
        self._propagator.restart(chain)

    def _disagree(self) -> None:
        self._chain, self._disagreed_s = None, self._now_s
        self._history.clear()
        self._alignment.recheck()

    def _rescale(
        self, estimator: MapEstimator, measurement: Measurement, scale: float, pivot: Array, to_origin: bool = False
    ) -> Measurement:
        """Scale the world about the last pose, which makes no jump, or about this one and make it the origin."""
        new_from_old = measurement.camera_from_world if to_origin else np.eye(4)
        pivot = self._history.nodes[-1].position if to_origin else pivot
        estimator.move(new_from_old @ make_pose(np.eye(3), (1 - scale) * pivot), scale)
        move(self._history.nodes + self._chain_nodes(), scale, pivot, new_from_old)
        if self._chain:
            self._chain.note_rescaled(scale)
        gains = np.repeat([scale, 1.0], 3)
        return replace(
            measurement,
            camera_from_world=self._history.nodes[-1].camera_from_world,
            covariance=measurement.covariance * np.outer(gains, gains),
            rescaled=measurement.rescaled * scale,
            inverse_depth=measurement.inverse_depth / scale,
        )
