"""How uncertain the pose graph's edges are, as variances (7,) of a step in the newer keyframe's frame.

The figures are those of real cameras. Lengths go by the depth of the scene, so they hold in a room as on a road.
"""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.keyframe import Keyframe, shared_tracks

#: The odometry's drift over one unit of `view_change`: in typical depths, in radians and, in mono, in log scale.
_DRIFT = np.array([0.005] * 3 + [0.0025] * 3 + [0.0125])
#: With fewer tracks than this from one keyframe to the next, the odometry between them is in doubt.
_AMPLE_TRACKS = 50
#: The rest counts as so much `view_change`: the error of any measurement, and of the scale between two sets of depths,
_LEAST, _LEAST_OF_SCALE = 0.01, 0.1
#: a margin before a loop is called implausible,
_MARGIN = 5.0
#: and the blur and the rolling shutter's skew at one radian per second, which grow steeply with the rate.
_TURNING = 2.0


def odometry_variances(last: Keyframe, new: Keyframe, change: float) -> Array:
    """Return the variances of the motion between consecutive keyframes, some `view_change` apart."""
    doubt = 1 + (_AMPLE_TRACKS / (5 + shared_tracks(last.ids, new.ids))) ** 2
    return _variances(last, new, (change + _LEAST) * doubt)


def loop_variances(old: Keyframe, new: Keyframe, change: float) -> Array:
    """Return the variances of a match between two views, some `view_change` apart."""
    return _variances(old, new, 2 * change + np.array([_LEAST] * 6 + [_LEAST_OF_SCALE]))


def gate_variances(old: Keyframe, new: Keyframe) -> Array:
    """Return the variances with which to judge whether a match is plausible."""
    return _variances(old, new, _MARGIN)


def _variances(old: Keyframe, new: Keyframe, change: "Array | float") -> Array:
    turning = _TURNING * (old.turn_rate**4 + new.turn_rate**4)
    return (change + turning) * (_DRIFT / np.array([new.nearness] * 3 + [1] * 4)) ** 2
