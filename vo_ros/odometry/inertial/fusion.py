"""The IMU's part in each frame: it predicts the pose, joins the window, gives mono metres, and carries a blind camera."""

import math
from dataclasses import replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.odometry.estimator import Measurement, Prediction
from vo_ros.odometry.inertial.alignment import Alignment
from vo_ros.odometry.inertial.chain import Chain, Node
from vo_ros.odometry.inertial.initialization import guess_scale, start_chain
from vo_ros.odometry.inertial.noise import ImuNoise
from vo_ros.odometry.inertial.propagation import Carried, Propagator
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.map_estimator import MapEstimator
from vo_ros.odometry.window.inertial_factor import GRAVITY, SCALE
from vo_ros.odometry.window.pose_factor import PoseFactor

_DISAGREE = (
    "the camera and the IMU disagree about the motion, so the covariance is widened; "
    "look for large things that move, a loose mount, or a wrong baseline or depth scale"
)
#: The seconds between nodes: at least, at most, and while the chain is being started.
_CLOSEST_S, _FURTHEST_S, _START_STEP_S = 0.09, 0.24, 0.14
_NODES = 8
#: A start looks back this far at most, and needs this long with a known scale and without.
_HISTORY_S, _SHORTEST_S, _SHORTEST_MONO_S = 6.0, 0.25, 0.9
#: Mono's scale counts as known within the first share, and stays so up to the second. The third is that of a guess.
_SCALE_FOUND, _SCALE_KNOWN, _SCALE_GUESSED = 0.03, 0.2, 1.0
#: No pose is better than this share of the scene's distance, and these radians.
_POSE_FLOOR = np.array([1e-4, 1e-4])
_CALIBRATION = 2.0
#: So many links in a row that each miss by this much, as a sum of nine squares, are no chance.
_BAD_LINKS, _BAD_MISS = 3, 400.0


class Fusion:
    """For one `Odometry`, across its maps."""

    def __init__(self, calibration: ImuCalibration, gives_scale: bool) -> None:
        """`gives_scale` says that the map has no other source of metres."""
        self.samples, self._noise, self._gives_scale = Samples(), ImuNoise.of(calibration), gives_scale
        self._alignment, self._propagator = Alignment(calibration, self.samples), Propagator(self.samples)
        self._chain: Chain | None = None
        self._history: list[Node] = []
        self.gravity: Array | None = None
        #: The variance of the logarithm of mono's scale, less the drift so far.
        self._scale_variance, self._scale_drift = np.inf, 0.0
        self._now_s, self._tried_s, self._disagreed_s, self._keyframe = 0.0, -np.inf, -np.inf, 0
        self._window: Array | None = None

    @property
    def state(self) -> InertialState | None:
        """The state at the newest frame, while the IMU is in use."""
        return self._propagator.state if self._chain else None

    @property
    def has_scale(self) -> bool:
        """Whether it has put mono's map into metres."""
        return self._scale_variance + self._scale_drift < _SCALE_KNOWN**2

    @property
    def awaits_scale(self) -> bool:
        """Whether mono's metres are still to come."""
        return self._gives_scale and not self.has_scale and not self._alignment.faulty

    @property
    def warning(self) -> str:
        """A fault of the IMU in words, or nothing."""
        return self._alignment.warning or (_DISAGREE if self._now_s - self._disagreed_s < _HISTORY_S / 2 else "")

    def needed_ns(self, stamp_ns: int) -> int:
        """Return the instant of an image's exposure on the IMU's clock."""
        return stamp_ns + round(self._alignment.guess.time_offset_s * 1e9)

    def advance(self, stamp_ns: int) -> None:
        """Go on to a new frame."""
        self.samples.advance(self.needed_ns(stamp_ns))
        self._now_s, self._window = self.samples.seconds(stamp_ns), None
        self._alignment.screen(self._now_s)
        if self._chain and not self._alignment.usable:
            self._chain = None
        if self._chain:
            self._propagator.advance(self.needed_ns(stamp_ns))

    def prediction(self) -> Prediction | None:
        """Return where the IMU puts this frame, if it has felt the whole way."""
        if not self._chain or not self._propagator.unbroken:
            return None
        return Prediction(self._propagator.camera_from_world, True, self._propagator.world_turn_rate, self._factors)

    def carried(self) -> Carried | None:
        """Return this frame's pose by the IMU alone, if it has felt the whole way."""
        return self._propagator.carried(self._chain) if self._chain and self._propagator.unbroken else None

    def begin(self, measurement: Measurement, metric: bool, has_pose: bool) -> bool:
        """Take the first pose of a map, and return whether the IMU has carried the last map's pose to it."""
        self._keyframe += 1000  # so that no older node moves with the new window
        self._history = []
        node = self._node(measurement.camera_from_world, measurement)
        self._history.append(node)
        if self._chain and self._propagator.unbroken and has_pose:
            if self._now_s > self._chain.nodes[-1].time_s:
                self._chain.append(node, np.array([1e4, 1e-4]))
            self._chain.forget_scale(0.0 if metric else _SCALE_GUESSED)
            self._scale_variance = self._scale_variance if metric else (_SCALE_KNOWN / 2) ** 2 - self._scale_drift
        else:
            self._chain, self._scale_variance = None, np.inf
            self._sense_gravity(node)
        return self._chain is not None

    def fuse(self, estimator: MapEstimator, measurement: Measurement, is_first: bool) -> Measurement:
        """Take a tracked frame. Returns its measurement, which is in metres if the IMU has rescaled the map.

        `is_first` says that no pose has gone out yet, so that the world may still be moved to the camera.
        """
        last = self._history[-1]
        turn = cv2.Rodrigues(last.camera_from_world[:3, :3] @ measurement.tracked_from_world[:3, :3].T)[0][:, 0]
        if self._alignment.add_step(last.time_s, self._now_s, turn, self._chain is not None):
            self._chain = None
        self._keyframe += measurement.is_keyframe
        self._follow_map(estimator, measurement)
        self._scale_drift += measurement.scale_drift
        node = self._node(measurement.camera_from_world, measurement)
        self._history = [each for each in self._history if self._now_s - each.time_s < _HISTORY_S] + [node]
        if self._chain is None:
            measurement = self._start(estimator, measurement, is_first)
        else:
            measurement = self._extend(self._chain, estimator, measurement, last.position)
        if self._chain:
            self._propagator.place(measurement.camera_from_world)
        if self._gives_scale and self.has_scale:
            measurement = replace(measurement, scale_doubt=math.sqrt(self._scale_variance + self._scale_drift))
        return replace(measurement, doubt=0.2) if self.warning == _DISAGREE else measurement

    def _node(self, camera_from_world: Array, measurement: Measurement) -> Node:
        floor = (_POSE_FLOOR / (measurement.inverse_depth or 0.2, 1)) ** 2
        variances = _CALIBRATION * measurement.covariance.diagonal().reshape(2, 3).mean(1) + floor
        return Node(self._now_s, camera_from_world, variances, self._keyframe, self._scale_drift)

    def _factors(self, poses: Array, measurement: Measurement) -> list[PoseFactor]:
        """See `Prediction.factors`."""
        self._window = poses
        if not self._chain or self._now_s - self._chain.nodes[-1].time_s < _CLOSEST_S or self._scale_is_vague():
            return []
        self._chain.append(replace(self._node(poses[-1], measurement), keyframe=self._keyframe + 1))
        return [self._chain.pose_factor(poses, self._keyframe + 1)]

    def _scale_is_vague(self) -> bool:
        return self._chain is not None and self._chain.covariance[3 + SCALE, 3 + SCALE] > (_SCALE_KNOWN / 2) ** 2

    def _follow_map(self, estimator: MapEstimator, measurement: Measurement) -> None:
        """Move the nodes as the window's optimisation and the ground's scale have moved the map."""
        if measurement.window_moves is not None:
            for node in self._nodes():
                if (age := self._keyframe - node.keyframe) < len(measurement.window_moves):
                    node.camera_from_world = node.camera_from_world @ measurement.window_moves[-1 - age]
        if measurement.rescaled != 1:
            self._move_nodes(measurement.rescaled, invert(measurement.camera_from_world)[:3, 3], np.eye(4))

    def _nodes(self) -> list[Node]:
        return self._history + (self._chain.nodes if self._chain else [])

    def _extend(self, chain: Chain, estimator: MapEstimator, measurement: Measurement, pivot: Array) -> Measurement:
        vague, waited_s = self._scale_is_vague(), self._now_s - chain.nodes[-1].time_s
        if waited_s > (0 if vague else _FURTHEST_S):
            unsure = None
            if estimator.lost_scale:  # it may miss a step altogether, or make one up
                felt = np.linalg.norm(self._propagator.state.velocity) * waited_s
                unsure = 2 * self._history[-1].variances + (felt**2, 0)
            chain.append(self._history[-1], unsure)
        elif waited_s > 0:
            return measurement
        for _ in range(4 if vague else 1):
            if chain.solve() < 1:
                break
        if len(chain.misses) >= _BAD_LINKS and chain.misses[-_BAD_LINKS:].min() > _BAD_MISS:
            self._chain, self._history, self._disagreed_s = None, self._history[-1:], self._now_s
            self._alignment.recheck()
            return measurement
        if self._gives_scale:
            measurement = self._rescale(estimator, measurement, math.exp(chain.shared.log_scale), pivot, np.eye(4))
        self._adopt(chain)
        return measurement

    def _start(self, estimator: MapEstimator, measurement: Measurement, is_first: bool) -> Measurement:
        history, guess, unscaled = self._history, self._alignment.guess, not (estimator.metric or self.has_scale)
        if self.gravity is None:
            self._sense_gravity(history[-1])
        if not self._alignment.usable or estimator.lost_scale or (unscaled and not self._gives_scale):
            return measurement
        nodes = self._spaced_nodes()
        span_s = self._now_s - nodes[0].time_s
        if span_s < (_SHORTEST_MONO_S if unscaled else _SHORTEST_S) or self._now_s - self._tried_s < span_s / 12:
            return measurement
        self._tried_s, sigma = (
            self._now_s,
            math.sqrt(self._scale_variance + self._scale_drift) if self.has_scale else measurement.scale_doubt,
        )
        if unscaled:
            if (scale := guess_scale(nodes, guess, self.samples)) is None:
                return measurement
            trial = [_moved(node, scale, np.zeros(3), np.eye(4)) for node in nodes]
            chain = start_chain(trial, guess, _SCALE_GUESSED, self.samples, self._noise)
            if not chain.covariance[3 + SCALE, 3 + SCALE] * max(np.mean(chain.misses) / 6, 1) < _SCALE_FOUND**2:
                return measurement
            scale, sigma = scale * math.exp(chain.shared.log_scale), _SCALE_GUESSED
            pivot = history[-1 if is_first else -2].position
            motion = measurement.camera_from_world if is_first else np.eye(4)
            measurement = self._rescale(estimator, measurement, scale, pivot, motion)
        chain = start_chain(nodes, guess, max(sigma, 0.005), self.samples, self._noise)
        if np.median(chain.misses) < _BAD_MISS:
            self._chain = chain
            self._adopt(chain)
        elif span_s > 1:
            self._history, self._disagreed_s = history[-1:], self._now_s
        return measurement

    def _spaced_nodes(self) -> list[Node]:
        """Return nodes of the history that end with the newest, and between which the IMU has no long gap."""
        nodes, offset_s = [self._history[-1]], self._alignment.guess.time_offset_s
        for node in self._history[::-1]:
            if nodes[0].time_s - node.time_s > _START_STEP_S:
                if (
                    self.samples.between(node.time_s + offset_s, nodes[0].time_s + offset_s).missing_s
                    > _START_STEP_S / 2
                ):
                    break
                nodes.insert(0, node)
        return nodes

    def _adopt(self, chain: Chain) -> None:
        """Go on from a solved chain, whose newest node is this frame."""
        chain.shorten(_NODES)
        self._alignment.guess, self.gravity = chain.shared, chain.shared.gravity
        if self._gives_scale:
            self._scale_variance = (
                min(
                    chain.covariance[3 + SCALE, 3 + SCALE],
                    (_SCALE_KNOWN / 2) ** 2 if self._scale_is_vague() and len(chain.nodes) < _NODES else np.inf,
                )
                - self._scale_drift
            )
        self._propagator.restart(chain)

    def _rescale(
        self, estimator: MapEstimator, measurement: Measurement, scale: float, pivot: Array, new_from_old: Array
    ) -> Measurement:
        """Scale the world about a pivot, and then move it. A pivot at the last pose makes no jump."""
        estimator.move(new_from_old @ make_pose(np.eye(3), (1 - scale) * pivot), scale)
        self._move_nodes(scale, pivot, new_from_old)
        gains = np.repeat([scale, 1.0], 3)
        return replace(
            measurement,
            camera_from_world=self._history[-1].camera_from_world,
            covariance=measurement.covariance * np.outer(gains, gains),
            rescaled=measurement.rescaled * scale,
            inverse_depth=measurement.inverse_depth / scale,
        )

    def _move_nodes(self, scale: float, pivot: Array, new_from_old: Array) -> None:
        nodes = self._nodes()
        poses = np.array([node.camera_from_world for node in nodes])
        for node, pose in zip(nodes, _moved_poses(poses, scale, pivot, new_from_old), strict=True):
            node.camera_from_world, node.variances = pose, node.variances * (scale**2, 1)
        if self._chain:
            self._chain.note_rescaled(scale)

    def _sense_gravity(self, node: Node) -> None:
        """Take the camera to be unaccelerated, for a first gravity."""
        guess = self._alignment.guess
        if self._alignment.usable:
            end_s = min(node.time_s + guess.time_offset_s, self.samples.times[-1])
            force = self.samples.readings[self.samples.times >= end_s - _SHORTEST_S, 3:].mean(0)
            down = -guess.camera_from_imu[:3, :3] @ force @ node.camera_from_world[:3, :3]
            self.gravity = down * (GRAVITY / np.linalg.norm(down))


def _moved(node: Node, scale: float, pivot: Array, new_from_old: Array) -> Node:
    pose = _moved_poses(node.camera_from_world, scale, pivot, new_from_old)
    return replace(node, camera_from_world=pose, variances=node.variances * (scale**2, 1))


def _moved_poses(poses: Array, scale: float, pivot: Array, new_from_old: Array) -> Array:
    rotations = poses[..., :3, :3]
    return make_pose(rotations, scale * poses[..., :3, 3] + (scale - 1) * (rotations @ pivot)) @ invert(new_from_old)
