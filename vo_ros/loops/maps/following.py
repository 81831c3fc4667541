"""Match a view with the keyframes near which it is believed to be."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.atlas import Atlas
from vo_ros.loops.graph import PLAUSIBLE
from vo_ros.loops.keyframe import view_change
from vo_ros.loops.maps.belief import Belief
from vo_ros.loops.maps.search import Found
from vo_ros.loops.similarity import between
from vo_ros.loops.verification import Verifier

#: So many keyframes are tried, the nearest first, within this `view_change`.
_TRIED, _REACH = 3, 0.6
#: A match may correct the belief by this much, which is too little to reach a look-alike.
_MOST_DRIFT = 0.2


def gaps_to(atlas: Atlas, belief: Belief) -> Array:
    """Return the `view_change` (K,) from a belief to each keyframe, which is without limit in another piece."""
    graph = atlas.graph
    gaps = view_change(between(belief.pose(graph.poses), graph.poses), belief.view.median_inverse_depth)
    return np.where(graph.pieces == graph.pieces[belief.anchor], gaps, np.inf)


def follow(atlas: Atlas, verifier: Verifier, belief: Belief, gaps: Array) -> Found | None:
    """Return a match that agrees with a belief, from the keyframes with the least `gaps` (K,)."""
    poses, view = atlas.graph.poses, belief.view
    for old in np.argsort(gaps, kind="stable")[:_TRIED].tolist():
        if gaps[old] > _REACH:
            break
        keyframe, guess = atlas.keyframes[old], between(poses[old], belief.pose(poses))
        match = verifier.measure(keyframe, view, guess) or verifier.recognise(keyframe, view)
        if match is None or view_change(between(guess, match.old_from_new), view.median_inverse_depth) > _MOST_DRIFT:
            continue
        if belief.surprise(match, old, poses) < PLAUSIBLE:
            return old, match
    return None
