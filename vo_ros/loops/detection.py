"""Decide whether the newest keyframe closes a loop: by its words, by geometry, by drift and by the next keyframe.

Distances between views are in the units of `view_change`.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.drift import gate_variances
from vo_ros.loops.graph import PLAUSIBLE
from vo_ros.loops.keyframe import Keyframe, view_change
from vo_ros.loops.similarity import between
from vo_ros.loops.verification import Match, Verifier

_LEAST_SCORE, _FAVOUR = 4.0, 2.5
#: Two keyframes of one place lie within this of each other.
_SAME_PLACE = 0.4
#: The way between them is at least this long, and either a detour of this factor or long enough to lose the view.
_SHORTEST_LOOP, _DETOUR, _OUT_OF_SIGHT = 0.4, 3.0, 1.5
#: Consecutive matches must agree to within this.
_AGREEMENT = 0.03
#: Where places look alike, drift may explain only this much, which is too little to reach the next of them.
_TWIN_DRIFT = 0.2
#: A look-alike casts doubt on this many keyframes on each side.
_TWIN_REACH = 12
#: Beyond this drift the odometry does not vouch for a place, and at most this share of it may have changed.
_VOUCHED_DRIFT, _MOST_CHANGED = 1.0, 0.15
#: Keyframes to skip after a loop, and at most after candidates have failed one after another.
_REST = 2


class Detector:
    """Holds the match that waits for the next keyframe to confirm it."""

    def __init__(self, atlas: Atlas, verifier: Verifier) -> None:
        self._atlas, self._verifier = atlas, verifier
        self.waiting: Match | None = None
        self._rest = self._failures = 0

    def detect(self, scores: Array, urgent: bool, last: bool) -> list[Match]:
        """Return the consecutive matches that make the newest keyframe a loop, or none. Scores (K,) are the index's.

        An `urgent` keyframe is never skipped. The `last` has none to confirm it, so it may correct only a little.
        """
        before, self.waiting = self.waiting, None
        if before is not None and before.new is not self._atlas.keyframes[-1] and (match := self._follow(before)):
            self._rest, self._failures = _REST, 0
            return [before, match]
        self._rest -= 1
        if self._rest >= 0 and not urgent and not last:
            return []
        old = self._candidate(scores)
        if old is None:
            self._failures = 0
        elif (match := self._verify(old, scores)) is None:
            self._failures += 1
            self._rest = min(self._failures // 3, _REST)
        elif last and self._drift(old, match) < _TWIN_DRIFT / 2:
            return [match]
        else:
            self.waiting = match
        return []

    def _candidate(self, scores: Array) -> int | None:
        """Return the keyframe most like the newest, other than those on the way here."""
        keyframes, graph, new = self._atlas.keyframes, self._atlas.graph, self._atlas.keyframes[-1]
        alike = np.flatnonzero(scores >= _LEAST_SCORE)
        ways = np.array([new.travelled - keyframes[n].travelled for n in alike])
        unbroken = np.array([keyframes[n].segment == new.segment for n in alike], bool)
        gaps = view_change(between(graph.poses[-1], graph.poses[alike]), new.median_inverse_depth)
        returned = ~unbroken | is_return(ways, gaps)
        if not returned.any():
            return None
        # An earlier piece comes first, to join it. Among look-alikes, the one where the odometry expects it does.
        pieces = graph.pieces[alike]
        favoured = (pieces == 0).astype(int) + 2 * (pieces != graph.pieces[-1]) + (gaps < _SAME_PLACE)
        claims = scores[alike] * returned * _FAVOUR**favoured
        return int(alike[claims.argmax()])

    def _verify(self, old: int, scores: Array) -> Match | None:
        """Return the newest keyframe's match with an old one, if neither drift nor a look-alike speaks against it."""
        keyframes, graph = self._atlas.keyframes, self._atlas.graph
        new = len(keyframes) - 1
        match = self._verifier.recognise(keyframes[old], keyframes[new])
        if match is None:
            return None
        if graph.pieces[old] != graph.pieces[new]:
            self._seek_rival(old, match, scores)
        elif graph.surprise(old, new, match.old_from_new, gate_variances(match)) > PLAUSIBLE:
            mark_twins(match.old, match.new, match.changed)
            return None
        if self._too_changed(old, match):
            return None
        twins = min(k.twin_changed for n in (old, new) for k in keyframes[max(n - _TWIN_REACH, 0) : n + _TWIN_REACH])
        near = view_change(match.old_from_new, match.old.median_inverse_depth) < _SAME_PLACE
        return match if near and (is_distinct(match, twins) or self._drift(old, match) < _TWIN_DRIFT) else None

    def _seek_rival(self, old: int, match: Match, scores: Array) -> None:
        """With no odometry to go by, find out whether a second place of the same piece fits the view too."""
        keyframes, graph = self._atlas.keyframes, self._atlas.graph
        here = graph.poses[old] @ match.old_from_new
        alike = np.flatnonzero(
            (scores >= max(_LEAST_SCORE, scores[old] / 4)) & (graph.pieces[:-1] == graph.pieces[old])
        )
        alike = alike[view_change(between(here, graph.poses[alike]), match.new.median_inverse_depth) > _SAME_PLACE]
        if len(alike):
            other = alike[scores[alike].argmax()]
            rival = self._verifier.recognise(keyframes[other], match.new)
            if rival is not None:
                apart = between(here, graph.poses[other] @ rival.old_from_new)
                if view_change(apart, match.new.median_inverse_depth) > _TWIN_DRIFT:
                    mark_twins(match.old, rival.old, max(match.changed, rival.changed))

    def _drift(self, old: int, match: Match) -> float:
        """Return how far a match would move the newest keyframe, which is without limit from another piece."""
        graph = self._atlas.graph
        if graph.pieces[old] != graph.pieces[-1]:
            return np.inf
        misfit = between(graph.poses[old] @ match.old_from_new, graph.poses[-1])
        return float(view_change(misfit, match.new.median_inverse_depth))

    def _follow(self, before: Match) -> Match | None:
        """Return the newest keyframe's match with the place that the last match and the odometry lead to."""
        keyframes, poses, new = self._atlas.keyframes, self._atlas.graph.poses, self._atlas.keyframes[-1]
        if new.segment != before.new.segment or before.old not in keyframes:
            return None
        old = keyframes.index(before.old)
        near = [old, *(n for n in self._atlas.neighbours(old, 2) if n < len(poses) - 2)]
        guesses = between(poses[near], poses[old] @ before.old_from_new @ between(poses[-2], poses[-1]))
        best = int(view_change(guesses, before.old.median_inverse_depth).argmin())
        match = self._verifier.measure(keyframes[near[best]], new, guesses[best])
        if (
            match is None
            or view_change(between(guesses[best], match.old_from_new), new.median_inverse_depth) > _AGREEMENT
        ):
            return None
        return None if self._too_changed(near[best], match) else match

    def _too_changed(self, old: int, match: Match) -> bool:
        if match.changed <= _MOST_CHANGED:
            return False
        has_twins = any(keyframe.twin_changed < np.inf for keyframe in self._atlas.keyframes)
        return self._drift(old, match) > (_TWIN_DRIFT if has_twins else _VOUCHED_DRIFT)


def is_return(ways: Array, gaps: Array) -> Array:
    """Return whether keyframes, so far back along the way and so far from here, were left before this visit."""
    return ways >= np.clip(_DETOUR * gaps, _SHORTEST_LOOP, _OUT_OF_SIGHT)


def is_distinct(match: Match, twin_changed: float) -> bool:
    """Look-alikes differ in their details. In a true match, far fewer have changed."""
    return match.changed + 0.02 < twin_changed / 4


def mark_twins(one: Keyframe, other: Keyframe, changed: float) -> None:
    """Note that two keyframes of different places look the same, but for a share of their patches."""
    one.twin_changed, other.twin_changed = min(one.twin_changed, changed), min(other.twin_changed, changed)
