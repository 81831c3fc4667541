"""How uncertain the pose graph's edges are, as variances (7,) of a step in the newer keyframe's frame.

The figures are those of real cameras. Lengths go by the depth of the scene, so they hold in a room as on a road.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.loops.keyframe import Keyframe, shared_tracks, view_change
from vo_ros.loops.verification import Match

#: The odometry's drift over one unit of `view_change`: in typical depths, in radians and, in mono, in log scale.
_DRIFT = np.array([0.005] * 3 + [0.0025] * 3 + [0.0125])
#: With fewer tracks than this from one keyframe to the next, the odometry between them is in doubt.
_AMPLE_TRACKS = 50
#: The rest counts as so much `view_change`: the error of any measurement, and of the scale between two sets of depths,
_LEAST, _LEAST_OF_SCALE = 0.01, 0.1
#: a margin before a loop is called implausible,
_MARGIN = 5.0
#: and blur and a rolling shutter's skew at one radian per second, which grow steeply with the rate. The odometry
#: corrects most of the skew. A match does not, and shows it in the share of its patches that no pose explains.
_TURNING, _TURNING_IF_BENT = 0.5, 120.0
#: Where mono's depths change together by more than the usual share, its scale has slipped, by at most the second.
_USUAL_SLIP, _MOST_SLIP = 0.003, 0.2
#: The error of the scale between two views whose depths are measured, and of one that is only `Match.rough_scale`.
_SAME_UNIT, _ROUGH_SCALE = 1e-4, 0.3


def odometry_variances(last: Keyframe, new: Keyframe, change: float) -> Array:
    """Return the variances of the motion between consecutive keyframes, some `view_change` apart."""
    doubt = 1 + (_AMPLE_TRACKS / (5 + shared_tracks(last.ids, new.ids))) ** 2
    variances = _variances(last, new, (change + _LEAST) * doubt, _TURNING)
    if new.unit_sigma:
        variances[6] += min(_scale_slip(last, new) ** 2 / _USUAL_SLIP, _MOST_SLIP) ** 2
    return variances


def loop_variances(match: Match) -> Array:
    """Return the variances of a match between two views."""
    change = 2 * view_change(match.old_from_new, match.old.median_inverse_depth) + np.array(
        [_LEAST] * 6 + [_LEAST_OF_SCALE]
    )
    variances = _variances(match.old, match.new, change, _TURNING_IF_BENT * match.bent)
    variances[6] += match.rough_scale * _ROUGH_SCALE**2
    return variances


def gate_variances(match: Match) -> Array:
    """Return the variances with which to judge whether a match is plausible."""
    return loop_variances(match) + _variances(match.old, match.new, _MARGIN, _TURNING)


def _scale_slip(last: Keyframe, new: Keyframe) -> float:
    """Return the share by which the odometry has revised the depths of the tracks that two keyframes share."""
    _, before, after = np.intersect1d(last.ids, new.ids, assume_unique=True, return_indices=True)
    clear = (last.inverse_depths * last.depth_weights)[before] > 3
    new_from_last = invert(new.world_from_camera) @ last.world_from_camera
    z, inverse_depths = new_from_last[2:] @ last.points()[before[clear]].T
    return float(np.median(new.inverse_depths[after[clear]] * z / inverse_depths)) - 1 if len(z) else 0.0


def _variances(old: Keyframe, new: Keyframe, change: "Array | float", turning: float) -> Array:
    turning *= old.turn_rate**4 + new.turn_rate**4
    variances = (change + turning) * (_DRIFT / np.array([new.median_inverse_depth] * 3 + [1] * 4)) ** 2
    if not old.unit_sigma and not new.unit_sigma:
        variances[6] = _SAME_UNIT**2
    return variances
