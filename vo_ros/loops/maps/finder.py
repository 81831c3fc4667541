"""Match each view with the map: near where it is believed to be, or else anywhere.

Distances between views are in the units of `view_change`.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.graph import PLAUSIBLE
from vo_ros.loops.keyframe import Keyframe, view_change
from vo_ros.loops.maps.belief import Belief
from vo_ros.loops.maps.search import MOST_CHANGED, Found, Hint, search
from vo_ros.loops.similarity import between
from vo_ros.loops.verification import Verifier

#: So many keyframes are tried, the nearest first, within this distance.
_TRIED, _REACH = 3, 0.6
#: A match may correct a belief by this much, which is too little to reach a look-alike.
_MOST_DRIFT = 0.2
#: The match that confirms a search's must agree with it to within this.
_AGREEMENT = 0.05
#: After so many views in a row that match nothing near, the place has changed or the belief is wrong.
_MISSES = 3
#: A camera that is localised searches only if its own words score this with some keyframe.
_LEAST_SCORE = 4.0
#: A view that lies this near to a keyframe should match it.
_PLAIN_SIGHT = 0.25


class Finder:
    """Holds the hint, and the search's match that waits for the next view to confirm it."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._verifier = atlas, Verifier(thorough=True)
        self.waiting: Belief | None = None
        #: With the odometry's pose at which it holds, once there is one.
        self.hint: tuple[Hint, Array | None] | None = None
        self._misses = 0

    @property
    def puzzled(self) -> bool:
        """Whether several views in a row have matched nothing."""
        return self._misses >= _MISSES and self.waiting is None

    def find(self, view: Keyframe, prior: Belief | None, gaps: Array, exploring: bool) -> Found | None:
        """Return a view's match. `gaps` (K,) lie between the prior and the keyframes that it may match."""
        before, self.waiting = self.waiting, None
        if before is not None and (found := self._confirm(before.moved(view))):
            self._misses = 0
            return found
        found = None if prior is None else self._follow(prior, gaps)
        self._misses = 0 if found or prior is None or exploring else self._misses + 1
        allowed = self._to_search(view, prior, found is not None and not exploring)
        far = search(self._atlas, self._verifier, view, allowed, self._hint_at(view)) if allowed.any() else None
        # Off the map, a place that the odometry rules out is a look-alike. On it, the belief has been refuted.
        if far and (prior is None or not self.refutes(far, prior) or gaps.min() < _PLAIN_SIGHT):
            self.waiting = Belief.of(*far)
        return found

    def refutes(self, found: Found, belief: Belief) -> bool:
        """Return whether drift cannot explain how far a match lies from a belief."""
        graph = self._atlas.graph
        joined = graph.pieces[belief.anchor] == graph.pieces[found[0]]
        return bool(joined) and belief.surprise(*found, graph.poses) >= PLAUSIBLE

    def _follow(self, belief: Belief, gaps: Array, most_drift: float = _MOST_DRIFT) -> Found | None:
        poses, view = self._atlas.graph.poses, belief.view
        for old in np.argsort(gaps, kind="stable")[:_TRIED].tolist():
            if gaps[old] > _REACH:
                break
            keyframe, guess = self._atlas.keyframes[old], between(poses[old], belief.pose(poses))
            match = self._verifier.measure(keyframe, view, guess) or self._verifier.recognise(keyframe, view)
            if match is None or self.refutes((old, match), belief):
                continue
            if view_change(between(guess, match.old_from_new), view.median_inverse_depth) < most_drift:
                return old, match
        return None

    def _confirm(self, expected: Belief) -> Found | None:
        """The keyframe that matched is tried first, and a nearer one once the view has left it."""
        gaps = expected.gaps(self._atlas.graph)
        gaps[expected.anchor] = 0
        found = self._follow(expected, gaps, _AGREEMENT)
        return found if found and found[1].changed <= MOST_CHANGED else None

    def _to_search(self, view: Keyframe, prior: Belief | None, in_known_place: bool) -> Array:
        """Return the keyframes (K,) that a belief, if there is one, cannot lead to."""
        pieces, placed = self._atlas.graph.pieces, self._atlas.placed()
        if prior is None:
            return np.ones(len(pieces), bool)
        if in_known_place:
            return placed & ~placed[prior.anchor]
        allowed = (pieces != pieces[prior.anchor]) | self.puzzled
        if pieces[prior.anchor] == 0 and allowed.any():
            return allowed & (self._atlas.index.score(view.descriptors)[allowed].max() >= _LEAST_SCORE)
        return allowed

    def _hint_at(self, view: Keyframe) -> Hint | None:
        if self.hint is None:
            return None
        hint, pose = self.hint
        if pose is None:
            self.hint = hint, view.world_from_camera
            return hint
        return hint.moved(pose, view.world_from_camera, view.metric and self._atlas.keyframes[0].metric)
