"""The last seconds' poses, kept in step with the map, from which the chain can be started at any time."""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, make_pose, se3_exp, se3_log
from vo_ros.odometry.estimator import Measurement
from vo_ros.odometry.inertial.chain import Node, window_shares
from vo_ros.odometry.inertial.samples import Samples

_MEMORY_S, _STEP_S = 6.0, 0.14
#: No pose is better than this share of the scene's distance, and these radians.
_POSE_FLOOR = np.array([1e-4, 1e-4])
#: The factor on a pose fit's covariance, which leaves out the map's own errors.
_CALIBRATION = 6.0


class PoseHistory:
    """Methods that take `others` treat those nodes, the chain's, as its own."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        #: The number of the newest keyframe, and the variance by which the scale's logarithm has drifted so far.
        self.keyframe, self.scale_drift = 0, 0.0
        self._keyframe_s = 0.0

    def node(self, time_s: float, measurement: Measurement) -> Node:
        """Return a measurement as a node."""
        floor = (_POSE_FLOOR / (measurement.inverse_depth, 1)) ** 2
        variances = _CALIBRATION * measurement.covariance.diagonal().reshape(2, 3).mean(1) + floor
        return Node(time_s, measurement.camera_from_world, variances, self.keyframe, self.scale_drift)

    def begin(self, time_s: float, measurement: Measurement) -> None:
        """Take the first pose of a map."""
        self.keyframe, self._keyframe_s = self.keyframe + 1000, time_s  # so no older node moves with the new window
        self.nodes = [self.node(time_s, measurement)]

    def open_keyframe(self, time_s: float, others: list[Node]) -> None:
        """Take a new keyframe before it is optimised. The frames since the last one will share its correction."""
        for node in self.nodes + others:
            if node.keyframe == self.keyframe:
                node.keyframe += (node.time_s - self._keyframe_s) / (time_s - self._keyframe_s)
        self.keyframe, self._keyframe_s = self.keyframe + 1, time_s

    def add(self, time_s: float, measurement: Measurement, others: list[Node]) -> None:
        """Take a tracked frame, and move the older nodes as it has moved the map."""
        if (moves := measurement.window_moves) is not None:
            nodes = self.nodes + others
            twists = window_shares(nodes, len(moves), self.keyframe) @ se3_log(moves)
            for node, pose in zip(nodes, _poses(nodes) @ se3_exp(twists), strict=True):
                node.camera_from_world = pose
        if measurement.rescaled != 1:
            move(self.nodes + others, measurement.rescaled, invert(measurement.camera_from_world)[:3, 3], np.eye(4))
        self.scale_drift += measurement.scale_drift
        if len(self.nodes) > 1 and self.nodes[-1].time_s - self.nodes[-2].time_s < _STEP_S:
            self.nodes.pop()
        self.nodes = [node for node in self.nodes if time_s - node.time_s < _MEMORY_S] + [
            self.node(time_s, measurement)
        ]

    def clear(self) -> None:
        """Forget all but the newest pose."""
        self.nodes = self.nodes[-1:]

    def unbroken(self, samples: Samples, offset_s: float) -> list[Node]:
        """Return copies of the newest nodes, back to the IMU's last long gap."""
        nodes = self.nodes[-1:]
        for node in self.nodes[-2::-1]:
            if nodes[0].time_s - node.time_s > _STEP_S / 2:
                if samples.between(node.time_s + offset_s, nodes[0].time_s + offset_s).missing_s > _STEP_S / 2:
                    break
                nodes.insert(0, node)
        return [replace(node) for node in nodes]


def move(nodes: list[Node], scale: float, pivot: Array, new_from_old: Array) -> None:
    """Scale the nodes' world about a pivot (3,), and then move it rigidly."""
    poses = _poses(nodes)
    rotations, gains = poses[:, :3, :3], np.array([scale**2, 1])
    poses = make_pose(rotations, scale * poses[:, :3, 3] + (scale - 1) * (rotations @ pivot)) @ invert(new_from_old)
    for node, pose in zip(nodes, poses, strict=True):
        node.camera_from_world, node.variances = pose, node.variances * gains


def _poses(nodes: list[Node]) -> Array:
    return np.array([node.camera_from_world for node in nodes])
