"""Where the camera is in the map: a Kalman filter that the odometry moves and that matches correct."""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert
from vo_ros.loops.correction import Correction
from vo_ros.loops.drift import gate_variances, loop_variances, odometry_variances
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.keyframe import Keyframe, view_change
from vo_ros.loops.similarity import between, from_step, rigid, scale_of, step_adjoint, to_step
from vo_ros.loops.verification import Match
from vo_ros.odometry.frame import Estimate

#: Odometry is biased as well as noisy: beyond this much `view_change`, its error grows in proportion to the way.
_UNBIASED_WAY = 1.5
#: A keyframe's own error in the map, which no number of matches averages out: in typical depths, and in radians.
_MAP_SIGMA = 0.005


@dataclass(frozen=True, eq=False)
class Belief:
    """The pose of a view. It is held from a keyframe, so that it moves with that when the map is optimised."""

    view: Keyframe
    #: The keyframe's number, the similarity, and the variances (7,) that this would have as an edge.
    anchor: int
    anchor_from_view: Array
    variances: Array
    #: (7, 7) of a step on the right of the pose, against the map where it was last matched.
    covariance: Array
    #: The `view_change` travelled since then.
    way: float = 0.0

    @classmethod
    def of(cls, old: int, match: Match) -> "Belief":
        """Return what a match with the keyframe of a number says on its own."""
        variances = loop_variances(match)
        return cls(match.new, old, match.old_from_new, variances, np.diag(variances))

    def pose(self, poses: Array) -> Array:
        """Return the similarity `map_from_view`, given the graph's (K, 4, 4)."""
        return poses[self.anchor] @ self.anchor_from_view

    def gaps(self, graph: PoseGraph) -> Array:
        """Return the `view_change` (K,) to each keyframe, which is without limit in another piece."""
        gaps = view_change(between(self.pose(graph.poses), graph.poses), self.view.median_inverse_depth)
        return np.where(graph.pieces == graph.pieces[self.anchor], gaps, np.inf)

    def moved(self, view: Keyframe) -> "Belief":
        """Return the belief about a later view, by odometry."""
        motion = invert(self.view.world_from_camera) @ view.world_from_camera
        change = float(view_change(motion, self.view.median_inverse_depth))
        noise, carry = odometry_variances(self.view, view, change), step_adjoint(invert(motion))
        covariance = carry @ self.covariance @ carry.T + np.diag(noise)
        variances = carry**2 @ self.variances + noise
        return Belief(view, self.anchor, self.anchor_from_view @ motion, variances, covariance, self.way + change)

    def anchored(self, number: int) -> "Belief":
        """Return the same belief, now that its view is the keyframe of a number."""
        return replace(self, anchor=number, anchor_from_view=np.eye(4), variances=np.zeros(7))

    def surprise(self, old: int, match: Match, poses: Array) -> float:
        """Return how far a match of the view lies from the belief, in sigmas."""
        misfit = to_step(between(self.pose(poses), poses[old] @ match.old_from_new))
        return float(np.sqrt(misfit @ np.linalg.solve(self.doubt() + np.diag(gate_variances(match)), misfit)))

    def fused(self, measured: "Belief", poses: Array) -> "Belief":
        """Return the best of this and of a measurement of the same view, held from the latter's keyframe."""
        doubt = self.doubt()
        gain = np.linalg.solve(doubt + measured.covariance, measured.covariance).T
        step = gain @ to_step(between(measured.pose(poses), self.pose(poses)))
        covariance = gain @ doubt
        return replace(
            measured,
            anchor_from_view=measured.anchor_from_view @ from_step(step),
            covariance=(covariance + covariance.T) / 2,
        )

    def doubt(self) -> Array:
        """Return the covariance (7, 7), with room for the odometry's bias."""
        return self.covariance * (1 + self.way / _UNBIASED_WAY)


@dataclass(frozen=True, eq=False)
class Localization:
    """What is known as of one view, to apply to the frames after it. It never changes, so any thread may hold it."""

    correction: Correction
    stamp_ns: int
    camera_from_world: Array
    #: (6, 6) of a twist in the view's frame, in the odometry's unit.
    covariance: Array
    #: It holds while `Estimate.resets` is this. None is for ever, as in the run whose world is the map.
    resets: int | None

    @classmethod
    def of(cls, belief: Belief, map_from_view: Array, resets: int | None) -> "Localization":
        """Return that of a belief with a pose."""
        view, camera_from_world = belief.view, invert(belief.view.world_from_camera)
        own = np.diag(np.repeat([_MAP_SIGMA / view.median_inverse_depth, _MAP_SIGMA], 3) ** 2)
        correction = Correction(map_from_view @ camera_from_world)
        return cls(correction, view.stamp_ns, camera_from_world, belief.doubt()[:6, :6] + own, resets)

    def locate(self, estimate: Estimate) -> tuple[Array, Array] | None:
        """Return a frame's `map_from_camera`, and the covariance (6, 6) of a twist in the camera, in the map's unit."""
        pose, similarity = estimate.world_from_camera, self.correction.similarity
        if pose is None or self.resets not in (None, estimate.resets):
            return None
        carry, seconds = adjoint(invert(self.camera_from_world @ pose)), (estimate.stamp_ns - self.stamp_ns) * 1e-9
        covariance = carry @ self.covariance @ carry.T + estimate.twist_covariance * seconds**2
        units = np.repeat([scale_of(similarity), 1.0], 3)
        return rigid(similarity @ pose), covariance * np.outer(units, units)
