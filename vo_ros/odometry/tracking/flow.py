"""How far each track moved since the last frame: drawn on the tracks image, and used to place new corners."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracks import Tracks


class Flow:
    """Pixels per frame, by slot."""

    def __init__(self, slots: int) -> None:
        self._steps = np.zeros((slots, 2))

    def follow(self, before: Tracks, after: Tracks) -> None:
        """Take the tracks of the last frame, and those of them that were found again."""
        self._steps[before.slots] = before.pixels
        self._steps[after.slots] = after.pixels - self._steps[after.slots]

    def set(self, tracks: Tracks, steps: "Array | float" = np.nan) -> None:
        """Take the steps (N, 2) of tracks. Those of new tracks are unknown."""
        self._steps[tracks.slots] = steps

    def of(self, tracks: Tracks) -> Array:
        """Return the steps (N, 2) of tracks, which are NaN where unknown."""
        return self._steps.take(tracks.slots, 0)
