"""Loop closure and relocalisation. It reads the odometry's estimates and never feeds back into them."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.closing import Closing
from vo_ros.loops.correction import Correction, correct_frames, levelled, similarities
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.gravity import GravityNotes
from vo_ros.loops.keyframe import URGENT_NS, Describer, has_moved_on
from vo_ros.loops.similarity import rigid
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode

#: For so long after a reset, keyframes come by the clock.
_SEARCH_NS = 1_000_000_000


class LoopCloser:
    """Give it the estimates of one `Odometry` whose `loop_closure` is on. The same ones always give the same map."""

    def __init__(self, rig: Rig, mode: Mode, config: Config) -> None:
        self._describer = Describer(rig.camera, mode, config)
        self._atlas = Atlas(PoseGraph(mode == "mono"), config.loop_max_keyframes)
        self._closing, self._gravity = Closing(self._atlas), GravityNotes(self._atlas)
        self.correction = Correction()
        #: The newest tracked frame if it is no keyframe, and the newest keyframe's scores if it closed no loop.
        self._unused: Estimate | None = None
        self._scores: Array | None = None
        self._reset_ns = self._search_until_ns = 0

    @property
    def loop_count(self) -> int:
        """How many loops have been accepted, relocalisations included, less those that the graph threw out."""
        return self._closing.count

    def add(self, estimate: Estimate) -> bool:
        """Take the next estimate, and return whether it closed a loop."""
        if (usable := self._describer.usable(estimate)) is None:
            return False
        self._unused = usable
        if not self._is_due(usable):
            return False
        self._add_keyframe(usable)
        return self._close(last=False)

    def finish(self) -> None:
        """After the last frame, look for a loop at that very frame and optimise whatever still waits."""
        if self._unused is not None:
            self._add_keyframe(self._unused)
        self._close(last=True)
        if self.loop_count:
            self._closing.optimise()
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
        last = self._atlas.keyframes[-1]
        if estimate.resets != last.segment:
            self._reset_ns, self._search_until_ns = estimate.stamp_ns, estimate.stamp_ns + _SEARCH_NS
            return True
        if self._closing.detector.waiting or estimate.stamp_ns < self._search_until_ns:
            return estimate.stamp_ns - last.stamp_ns >= URGENT_NS
        return has_moved_on(last, estimate)

    def _add_keyframe(self, estimate: Estimate) -> None:
        keyframe = self._describer.describe(estimate)
        self._gravity.revise_keyframes(keyframe, self._reset_ns)
        self._unused, self._scores = None, self._atlas.add(keyframe)
        self._gravity.revise_map(keyframe, self._atlas.graph.poses[-1], self.loop_count > 0)

    def _close(self, last: bool) -> bool:
        if self._scores is None:
            return False
        match = self._closing.close(self._scores, self._atlas.keyframes[-1].stamp_ns < self._search_until_ns, last)
        if match is not None:
            self._scores = None
            if self._atlas.graph.pieces[-1] == 0:
                self._search_until_ns = 0
        if self.loop_count:
            self._update_correction()
        return match is not None

    def _update_correction(self) -> None:
        last = self._atlas.keyframes[-1]
        pose = levelled(self._atlas.graph.poses[-1], last.down, self._atlas.down)
        self.correction = Correction(similarities([last], pose[None])[0])
