"""The points that one frame observed."""

from dataclasses import dataclass, field

import numpy as np

from vo_ros.arrays import Array, indices


@dataclass(eq=False)
class Observations:
    """A frame's pose and observations. `geometry.reprojection` explains `observed` (3, N) and `sqrt_info` (4, N)."""

    camera_from_world: Array
    #: (N,) each point's row in the map.
    slots: Array
    observed: Array
    sqrt_info: Array
    #: As `angular_velocity_between` gives it. The correction of a rolling shutter depends on it.
    angular_velocity: Array = field(default_factory=lambda: np.zeros(3))

    def add_depths(self, columns: Array, inverse_depths: Array, weights: Array) -> None:
        """Give some of the observations an inverse depth, with 1 / sigma."""
        self.observed[2, columns], self.sqrt_info[3, columns] = inverse_depths, weights

    def __getitem__(self, keep: Array) -> "Observations":
        kept = indices(keep)
        parts = self.slots[kept], self.observed.take(kept, 1), self.sqrt_info.take(kept, 1)
        return Observations(self.camera_from_world, *parts, self.angular_velocity)
