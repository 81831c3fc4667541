"""How well mono has carried its scale, which passes from landmark to landmark and is lost with the last of them."""

import math
from collections import deque

import numpy as np

from vo_ros.arrays import Array

SCALE_LOST = (
    "mono's scale was lost in a turn on the spot or a loss of tracking, and is guessed from the scene's last distance; "
    "turn along an arc, or set camera_height or use_imu"
)
#: With fewer landmarks than this in sight, new ones no longer inherit the scale.
_FEWEST_LANDMARKS, _AMPLE_LANDMARKS = 8, 24
#: The share by which a keyframe that sees one landmark would change the scale, and by which a guess may be off.
_DRIFT, _GUESS = 0.03, 0.5
#: A guess is named for as long as this many keyframes take.
_REMINDER_KEYFRAMES = 5


class MonoScale:
    """For one map."""

    def __init__(self, guessed: bool) -> None:
        """`guessed` says that the map follows another, and has no measure of its own."""
        self.lost, self._guessed = False, guessed
        self._variance = _GUESS**2 if guessed else 0.0
        #: What the newest keyframe added to that.
        self.last_drift = 0.0
        self._keyframes = 0
        #: The landmarks of the last keyframes that had plenty. Among a few, some may have their depth from noise.
        self._trusted: deque[Array] = deque(maxlen=_REMINDER_KEYFRAMES)

    @property
    def doubt(self) -> float:
        """The standard deviation of the scale, as a share of it."""
        return _GUESS if self.lost else math.sqrt(self._variance)

    @property
    def warning(self) -> str:
        """The loss in words, while it is news."""
        return SCALE_LOST if self.lost or (self._guessed and self._keyframes < _REMINDER_KEYFRAMES) else ""

    def add_keyframe(self, ids: Array) -> None:
        """Take the ids (N,) of the points that a new keyframe sees and whose distance is known."""
        # Only a turn back to the old landmarks mends a loss: newer ones have the scale of noise.
        landmarks = int(np.isin(ids, np.concatenate([ids[:0], *self._trusted])).sum()) if self.lost else len(ids)
        self.lost = landmarks < _FEWEST_LANDMARKS
        if landmarks >= _AMPLE_LANDMARKS:
            self._trusted.append(ids)
        self.last_drift = _DRIFT**2 / max(landmarks, _FEWEST_LANDMARKS)
        self._variance += self.last_drift
        self._keyframes += 1
