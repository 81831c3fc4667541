"""Points in one image, as parallel arrays."""

from dataclasses import dataclass, fields

import numpy as np

from vo_ros.arrays import Array, indices


@dataclass(frozen=True, eq=False)
class Tracks:
    """Where stored patches lie in one image."""

    #: (N,) each track's row in the patch store and in the map.
    slots: Array
    #: (N, 2) the patch's centre.
    pixels: Array
    #: (N, 2, 2) takes an offset in the patch to an offset in the image.
    warps: Array
    #: (N, 2, 2) of `pixels`.
    covariances: Array
    #: (N,) the patch's correlation with the image, at most 1.
    scores: Array

    @classmethod
    def none(cls) -> "Tracks":
        """Return an empty set."""
        return cls(np.zeros(0, np.intp), np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros((0, 2, 2)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, keep: Array) -> "Tracks":
        rows = indices(keep)
        parts = self.slots, self.pixels, self.warps, self.covariances, self.scores
        return Tracks(*(part.take(rows, 0) for part in parts))

    def __add__(self, other: "Tracks") -> "Tracks":
        return Tracks(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))
