"""Bend the atlas to its loops."""

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.detection import Detector
from vo_ros.loops.drift import loop_variances
from vo_ros.loops.seam import adjust_seam
from vo_ros.loops.similarity import between, rigid
from vo_ros.loops.verification import Match, Verifier

#: The graph is optimised once the squared misfits of its new loops, in sigmas, add up to this.
_MOST_STRAIN = 10.0
#: So that a large graph costs no more per keyframe, optimisations lie at least this share of its nodes apart.
_PAUSE_SHARE = 0.02


class Closing:
    """Puts loops into the graph, and decides when that is optimised."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._verifier = atlas, Verifier()
        self.detector = Detector(atlas, self._verifier)
        #: How many loops have been accepted, less those that the graph threw out.
        self.count = 0
        self._pause, self._strain = 0, 0.0

    def close(self, scores: Array, urgent: bool = False, last: bool = False) -> Match | None:
        """Look for a loop at the newest keyframe, and bend the map to it. The arguments are `Detector.detect`'s."""
        keyframes, matches = self._atlas.keyframes, self.detector.detect(scores, urgent, last)
        for match in matches[-1:]:
            self.add_loop(keyframes.index(match.old), len(keyframes) - 1, match.old_from_new, loop_variances(match))
        if not last:
            self.relax()
        if not matches:
            return None
        self._adjust(matches)
        return matches[-1]

    def add_loop(self, old: int, new: int, old_from_new: Array, variances: Array) -> None:
        """Take a loop that has been verified."""
        graph = self._atlas.graph
        graph.add_loop(old, new, old_from_new, variances)
        self._strain += (graph.misfit(old, new, old_from_new) ** 2 / variances).sum()
        self.count += 1

    def relax(self) -> bool:
        """Count a keyframe, and optimise if that is due. Returns whether it was."""
        self._pause -= 1
        if due := self._strain > _MOST_STRAIN and self._pause <= 0:
            self.optimise()
        return bool(due)

    def optimise(self) -> None:
        """Optimise the graph now."""
        self.count = max(self.count - self._atlas.graph.optimise(self._atlas.priors()), 0)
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
        graph.poses[numbers] = poses = adjust_seam(keyframes, poses, across)
        graph.edges["motion"][-1] = between(poses[0], poses[-1])
