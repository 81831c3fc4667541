"""Loop closure and relocalisation. It reads the odometry's estimates and never feeds back into them."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.correction import Correction, correct_frames, similarities
from vo_ros.loops.detection import Detector
from vo_ros.loops.drift import loop_variances
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.keyframe import Describer, shared_tracks, view_change
from vo_ros.loops.seam import adjust_seam
from vo_ros.loops.similarity import between, rigid
from vo_ros.loops.verification import Match, Verifier
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode

#: The `view_change` between keyframes.
_SPACING = 0.15
#: While a match waits to be confirmed, and for a while after a reset, keyframes come by the clock.
_URGENT_NS, _SEARCH_NS = 95_000_000, 1_000_000_000
#: The graph is optimised once the squared misfits of its new loops, in sigmas, add up to this.
_MOST_STRAIN = 10.0
#: So that a large graph costs no more per keyframe, optimisations lie at least this share of its nodes apart.
_PAUSE_SHARE = 0.02


class LoopCloser:
    """Give it the estimates of one `Odometry` whose `loop_closure` is on. The same ones always give the same map."""

    def __init__(self, rig: Rig, mode: Mode, config: Config) -> None:
        self._describer = Describer(rig.camera)
        self._needs_metres = config.camera_height > 0
        graph = PoseGraph(mode == "mono", self._needs_metres)
        self._atlas = Atlas(self._describer.camera, graph, config.loop_max_keyframes)
        self._verifier = Verifier(self._describer.camera, mode == "mono")
        self._detector = Detector(self._atlas, self._verifier)
        self.correction = Correction()
        #: How many loops have been accepted, relocalisations included, less those that the graph threw out.
        self.loop_count = 0
        #: The newest tracked frame if it is no keyframe, and the newest keyframe's scores if it closed no loop.
        self._unused: Estimate | None = None
        self._scores: Array | None = None
        self._search_until_ns, self._pause, self._strain = 0, 0, 0.0

    def add(self, estimate: Estimate) -> bool:
        """Take the next estimate, and return whether it closed a loop."""
        # Until the ground has given mono its scale, lengths are about to change.
        if estimate.snapshot is None or (self._needs_metres and not estimate.metric):
            return False
        self._unused = estimate
        if not self._is_due(estimate):
            return False
        self._add_keyframe(estimate)
        return self._close(last=False)

    def finish(self) -> None:
        """After the last frame, look for a loop at that very frame and optimise whatever still waits."""
        if self._unused is not None:
            self._add_keyframe(self._unused)
        self._close(last=True)
        if self.loop_count:
            self._optimise()
            self._update_correction()

    def correct(self, stamps_ns: Array, world_from_camera: Array) -> Array:
        """Return `map_from_camera` (N, 4, 4) for the stamps (N,) and poses (N, 4, 4) that the odometry gave."""
        if not self.loop_count or not len(stamps_ns):
            return world_from_camera.copy()
        return correct_frames(self._atlas.keyframes, self._atlas.graph.poses, stamps_ns, world_from_camera)

    def path(self) -> tuple[Array, Array]:
        """Return the keyframes' stamps (K,) and their `map_from_camera` (K, 4, 4)."""
        return np.array([k.stamp_ns for k in self._atlas.keyframes], np.int64), rigid(self._atlas.graph.poses)

    def loops(self) -> Array:
        """Return the stamps (L, 2) of the old and the new keyframe of each loop in the graph."""
        edges = self._atlas.graph.edges[self._atlas.graph.edges["loop"]]
        return self.path()[0][np.stack([edges["old"], edges["new"]], axis=1)]

    def _is_due(self, estimate: Estimate) -> bool:
        if not self._atlas.keyframes:
            return True
        last, snapshot = self._atlas.keyframes[-1], estimate.snapshot
        assert snapshot is not None and estimate.world_from_camera is not None
        if estimate.resets != last.resets:
            self._search_until_ns = estimate.stamp_ns + _SEARCH_NS
            return True
        if self._detector.waiting or estimate.stamp_ns < self._search_until_ns:
            return estimate.stamp_ns - last.stamp_ns >= _URGENT_NS
        # The odometry's own keyframes have the most tracks and the best poses.
        if not snapshot.is_keyframe:
            return False
        change = view_change(invert(last.world_from_camera) @ estimate.world_from_camera, last.median_inverse_depth)
        return bool(change > _SPACING) or shared_tracks(last.ids, snapshot.ids) < 0.4 * len(last.ids)

    def _add_keyframe(self, estimate: Estimate) -> None:
        self._unused, self._pause = None, self._pause - 1
        self._scores = self._atlas.add(self._describer.describe(estimate))

    def _close(self, last: bool) -> bool:
        """Look for a loop at the newest keyframe, and bend the map to it."""
        if self._scores is None:
            return False
        matches = self._detector.detect(self._scores, self._atlas.keyframes[-1].stamp_ns < self._search_until_ns, last)
        if matches:
            self._scores = None
            self._add_loop(matches[-1])
        if self._strain > _MOST_STRAIN and self._pause <= 0 and not last:
            self._optimise()
        if matches:
            self._adjust(matches)
        if self.loop_count:
            self._update_correction()
        return bool(matches)

    def _add_loop(self, match: Match) -> None:
        keyframes, graph = self._atlas.keyframes, self._atlas.graph
        loop = keyframes.index(match.old), len(keyframes) - 1, match.old_from_new
        variances = loop_variances(match)
        graph.add_loop(*loop, variances)
        self._strain += (graph.misfit(*loop) ** 2 / variances).sum()
        self.loop_count += 1
        if graph.pieces[-1] == 0:
            self._search_until_ns = 0

    def _optimise(self) -> None:
        self.loop_count -= self._atlas.graph.optimise()
        self._strain, self._pause = 0.0, int(_PAUSE_SHARE * len(self._atlas.keyframes))

    def _adjust(self, matches: list[Match]) -> None:
        """Bundle adjust both sides of the newest loop, and put the result into the graph."""
        atlas, graph, match = self._atlas, self._atlas.graph, matches[-1]
        if not graph.edges["loop"][-1] or graph.edges["new"][-1] != len(graph.poses) - 1:
            return  # the graph has thrown it out
        old, new = int(graph.edges["old"][-1]), len(graph.poses) - 1
        old_side = [old, *(n for n in atlas.neighbours(old, 1) if n != new)]
        numbers = [*old_side, *(n for n in atlas.neighbours(new, 1) if n not in old_side), new]
        keyframes, poses = [atlas.keyframes[n] for n in numbers], graph.poses[numbers]
        across = [(each.new, each.old_in_new) for each in matches if each.new in keyframes]
        across.append((match.old, self._verifier.find(match.new, match.old, rigid(match.old_from_new))[1]))
        poses[len(old_side) :] = poses[0] @ match.old_from_new @ between(poses[-1], poses[len(old_side) :])
        graph.poses[numbers] = poses = adjust_seam(self._describer.camera, keyframes, poses, across)
        graph.edges["motion"][-1] = between(poses[0], poses[-1])

    def _update_correction(self) -> None:
        self.correction = Correction(similarities(self._atlas.keyframes[-1:], self._atlas.graph.poses[-1:])[0])
