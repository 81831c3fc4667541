"""Grow the map where it has no keyframes, and only there.

While the run explores, its views become the keyframes of a new segment. That ends when one meets the map again.
Distances between views are in the units of `view_change`.
"""

from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.closing import Closing
from vo_ros.loops.detection import is_return
from vo_ros.loops.keyframe import Keyframe, view_change
from vo_ros.loops.maps.belief import Belief
from vo_ros.loops.maps.trail import Trail
from vo_ros.loops.similarity import between

#: A place is new if no keyframe is this near. One that only looks new is stored again, until it has so many.
_NEW_PLACE, _CROWD = 0.25, 6
#: How little is known after a reset: the position to a typical depth, and the rest to this many radians and shares.
_RESET_SIGMA = 0.5


class Explorer:
    """Makes every change to the atlas. Its methods take beliefs about the newest view, and return them updated."""

    def __init__(self, atlas: Atlas, trail: Trail) -> None:
        self._atlas, self._graph, self._trail, self.closing = atlas, atlas.graph, trail, Closing(atlas)
        #: Whether the newest keyframe lies on the odometry's unbroken way to the newest view.
        self.exploring = False
        #: Rises whenever the map changes.
        self.revision = 0

    def gaps(self, belief: Belief | None) -> Array:
        """Return the distances (K,) from a belief to the keyframes, without limit to those on the way here."""
        if belief is None:
            return np.full(len(self._atlas.keyframes), np.inf)
        gaps = belief.gaps(self._graph)
        if self.exploring:
            own, keyframes = self._segment(), self._atlas.keyframes
            ways = keyframes[-1].travelled - np.array([keyframes[number].travelled for number in own])
            gaps[own[~is_return(ways, gaps[own])]] = np.inf
        return gaps

    def is_new(self, belief: Belief, looks_new: bool) -> bool:
        """Return whether the map lacks a place."""
        near = int((self.gaps(belief) < _NEW_PLACE).sum())
        return near < (_CROWD if looks_new else 1)

    def begin_piece(self, view: Keyframe, map_from_world: "Array | None") -> Belief:
        """Store a view that nothing ties to the map. The odometry may still say roughly where it is."""
        sigmas = np.array([1 / view.median_inverse_depth] * 3 + [_RESET_SIGMA] * 4) * (map_from_world is not None)
        self._graph.begin_piece((np.eye(4) if map_from_world is None else map_from_world) @ view.world_from_camera)
        self.exploring = False
        self._attach(view)
        return Belief(view, len(self._atlas.keyframes) - 1, np.eye(4), np.zeros(7), np.diag(sigmas**2))

    def store(self, belief: Belief, last: bool) -> Belief:
        """Store a view that matched nothing, and look for a loop that takes more drift out than a belief allows."""
        scores, stored = self._extend(belief)
        match = self.closing.close(scores * (self._graph.pieces[:-1] == self._graph.pieces[-1]), last=last)
        return stored if match is None else Belief.of(stored.anchor, match).anchored(stored.anchor)

    def meet(self, prior: Belief | None, measured: Belief, belief: Belief, stores: bool) -> Belief:
        """Take a view that has matched, as the odometry, the match and both together place it."""
        self.closing.detector.waiting = None
        pieces = self._graph.pieces
        closes = prior is not None and (self.exploring or pieces[prior.anchor] != pieces[measured.anchor])
        if stores:
            _, stored = self._extend(prior if prior and closes else belief)
            if closes:
                self._tie(stored, measured)
            self._graph.poses[-1] = belief.pose(self._graph.poses)
            belief = belief.anchored(stored.anchor)
        elif prior and closes:
            self._tie(prior, measured)
        self.revision += self.closing.relax()
        if self.exploring and not stores and not self.is_new(belief, looks_new=False):
            self.exploring = False
            return self._prune(belief)
        return belief

    def _segment(self) -> Array:
        """Return the numbers of the keyframes of the newest segment."""
        keyframes = self._atlas.keyframes
        return np.flatnonzero([each.segment == keyframes[-1].segment for each in keyframes])

    def _extend(self, belief: Belief) -> tuple[Array, Belief]:
        """Store a view with an edge from its anchor, and return its scores (K,) too."""
        view, keyframes = belief.view, self._atlas.keyframes
        self._graph.extend(belief.anchor_from_view, belief.variances, belief.anchor)
        if self.exploring:
            step = between(keyframes[-1].world_from_camera, view.world_from_camera)
            view.travelled = keyframes[-1].travelled + float(view_change(step, view.median_inverse_depth))
        return self._attach(view), belief.anchored(len(keyframes) - 1)

    def _attach(self, view: Keyframe) -> Array:
        keyframes = self._atlas.keyframes
        view.segment = keyframes[-1].segment + (not self.exploring) if keyframes else 0
        self.exploring, self.revision = True, self.revision + 1
        return self._atlas.attach(view)

    def _tie(self, prior: Belief, measured: Belief) -> None:
        """Add a loop between the keyframes from which two beliefs about one view are held."""
        ends = np.sort([self._graph.edges["old"], self._graph.edges["new"]], axis=0).T
        if prior.anchor != measured.anchor and not (ends == sorted((prior.anchor, measured.anchor))).all(1).any():
            motion = measured.anchor_from_view @ np.linalg.inv(prior.anchor_from_view)
            self.closing.add_loop(measured.anchor, prior.anchor, motion, measured.variances + prior.variances)
            self.revision += 1

    def _prune(self, belief: Belief) -> Belief:
        """Drop the newest segment's keyframes that turn out to lie where the map had enough."""
        poses, pieces, own = self._graph.poses, self._graph.pieces, self._segment()
        others, heirs = np.setdiff1d(np.flatnonzero(pieces == pieces[-1]), own), np.arange(len(poses))
        for number in own:
            gaps = view_change(
                between(poses[number], poses[others]), self._atlas.keyframes[number].median_inverse_depth
            )
            if (gaps < _NEW_PLACE).sum() >= _CROWD:
                heirs[number] = others[gaps.argmin()]
        kept = heirs == np.arange(len(poses))
        if kept.all():
            return belief
        motions, heirs = between(poses[heirs], poses), (np.cumsum(kept) - 1)[heirs]
        self._trail.hand_over(heirs, motions)
        self._atlas.remove(np.flatnonzero(~kept))
        self.revision += 1
        offset = motions[belief.anchor] @ belief.anchor_from_view
        return replace(belief, anchor=int(heirs[belief.anchor]), anchor_from_view=offset)
