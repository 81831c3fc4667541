"""Things that are fixed to the camera: a deck, an arm, a guard, a caption, dirt.

They agree with every pose for as long as the camera rests, and with their near depths and sharp corners they would then
outvote the world. What gives them away is that they never move in the image while the rest of it does.
"""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.patches import appearance
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera

FIXED = (
    "most corners are fixed to the camera, as on the robot's own body, a caption or dirt, and little else is in view; "
    "aim the camera past them, or clean the lens"
)
#: A track that has been this far from its first pixel is free for good. A part that shakes stays within it.
_FREE_PX, _FREED = 2.0, 1e5
#: Until then it lags if it has moved by less than this share of what the others have.
_LAG = 0.3
#: From rest, the moving tracks are the world if they cover this share of the tracked area: where they lie behind the
#: still ones, where they reach from side to side, and else. A thing that passes a parked robot does neither.
_SHARE_BEHIND, _SHARE_ACROSS, _SHARE = 0.2, 0.25, 0.65
#: So many times nearer is in front, and this share of the width is from side to side.
_NEARER, _ACROSS = 1.3, 0.55
_CELLS_ACROSS = 10
_FEWEST_MOVING = 15
#: The correlation at which a place is found to look as it did, and the one down to which it is remembered.
_SAME, _STILL_SAME = 0.92, 0.7
#: A point without a depth is taken to have at least this share of the scene's inverse depth.
_FARTHEST = 0.2
_RADIUS_SHARE = 1 / 35  # of the image's diagonal
_FEWEST_SHOWN, _MOST_SPOTS = 8, 2000


class StillTracks:
    """Finds the tracks that have not moved with the rest, so that they get no vote."""

    def __init__(self, slots: int, camera: Camera) -> None:
        self._first_pixels = np.zeros((slots, 2))
        self._width, self._cell_px = camera.width, max(camera.width, camera.height) / _CELLS_ACROSS

    def add(self, tracks: Tracks) -> None:
        """Take new tracks."""
        self._first_pixels[tracks.slots] = tracks.pixels

    def note(self, tracks: Tracks) -> None:
        """Take the tracks of a frame, and free those that have moved."""
        self._first_pixels[tracks.slots[~self.unmoved(tracks)]] = -_FREED

    def unmoved(self, tracks: Tracks) -> Array:
        """Return which tracks (N,) have never left their first pixel."""
        return self._distances(tracks) < _FREE_PX

    def lagging(self, tracks: Tracks, voting: Array, inverse_depths: "Array | None" = None) -> "Array | None":
        """Return which tracks (N,) stand still although the view moves, as the `voting` ones (N,) show it.

        Returns None if what moves is more likely a thing that passes.
        """
        distances = self._distances(tracks)
        unmoved = distances < _FREE_PX
        if not unmoved.any():
            return unmoved
        noise = np.sqrt(np.maximum(tracks.covariances[:, 0, 0], tracks.covariances[:, 1, 1]))
        moving = voting & (distances > np.minimum(3 * noise, _FREE_PX))
        if len(moved := distances[moving]) < _FEWEST_MOVING:
            return np.zeros(len(tracks), bool)
        # Tracks that have moved along with earlier poses are the world, however few they are.
        if (moved > _FREED / 2).sum() < _FEWEST_MOVING and len(moved) < voting.sum():
            depths = None if inverse_depths is None else inverse_depths[voting]
            if not self._is_world(tracks.pixels[voting], moving[voting], depths):
                return None
        return unmoved & (distances < _LAG * np.partition(moved, len(moved) // 2)[len(moved) // 2])

    def _is_world(self, pixels: Array, moving: Array, inverse_depths: "Array | None") -> bool:
        """Whether the `moving` ones (N,) among some tracks show the camera's own motion."""
        left, right = np.quantile(pixels[moving, 0], (0.05, 0.95))
        needed = _SHARE_ACROSS if right - left > _ACROSS * self._width else _SHARE
        if inverse_depths is not None:
            far, near = np.quantile(inverse_depths[~moving], 0.3), np.quantile(inverse_depths[moving], 0.7)
            needed = _SHARE_BEHIND if far > _NEARER * near else needed
        # By area, since corners crowd where the contrast is.
        cells = (pixels // self._cell_px).astype(np.intp) @ (1, _CELLS_ACROSS + 1)
        weights = 1 / np.bincount(cells)[cells]
        return bool(weights[moving].sum() >= needed * weights.sum())

    def _distances(self, tracks: Tracks) -> Array:
        return np.hypot(*(tracks.pixels - self._first_pixels.take(tracks.slots, 0)).T)


class FixedSpots:
    """The places in the image that are known to show something fixed to the camera. It outlives each map."""

    def __init__(self) -> None:
        self._pixels = np.zeros((0, 2))
        self._looks: Array | None = None
        #: An image from before the motion that gave spots away. Whatever still looks as it did there is one more.
        self._earlier: Array | None = None

    @property
    def pixels(self) -> Array:
        """The spots (N, 2), unless they are so few that they may be chance."""
        return self._pixels[: len(self._pixels) if len(self._pixels) >= _FEWEST_SHOWN else 0]

    def free(self, view: View) -> "Array | None":
        """Forget the spots that have changed, and return a mask that is 0 around the rest, if there are any."""
        if self._looks is not None:
            kept = np.einsum("ij,ij->i", self._looks, appearance(view.smooth, self._pixels)) > _STILL_SAME
            self._pixels, self._looks = self._pixels[kept], self._looks[kept] if kept.any() else None
        if not len(self.pixels):
            self._earlier = None
            return None
        mask = np.full(view.image.shape, 255, np.uint8)
        dots = np.rint(self._pixels).astype(np.int32)[:, None].repeat(2, 1)
        return cv2.polylines(mask, list(dots), False, 0, round(_RADIUS_SHARE * math.hypot(*mask.shape)))

    def find(self, view: View, pixels: Array, before: "Array | None", shifts: Array) -> Array:
        """Return which pixels (N, 2) are fixed to the camera, and remember them.

        Were they the world's, they would have lain `shifts` (N,) pixels away in an older `View.smooth`, `before`.
        """
        looks, fixed = appearance(view.smooth, pixels), np.zeros(len(pixels), bool)
        if before is not None:
            fixed = (np.einsum("ij,ij->i", looks, appearance(before, pixels)) > _SAME) & (shifts > 1.5 * _FREE_PX)
        if self._earlier is not None:
            fixed |= np.einsum("ij,ij->i", looks, appearance(self._earlier, pixels)) > _SAME
        if self._earlier is None and fixed.sum() >= _FEWEST_SHOWN:
            self._earlier = before
        if fixed.any():
            self.add(view, pixels[fixed])
        return fixed

    def add(self, view: View, pixels: Array) -> None:
        """Remember places (N, 2), for as long as they look as they do in a view."""
        looks = appearance(view.smooth, pixels)
        self._pixels = np.concatenate([self._pixels, pixels])[-_MOST_SPOTS:]
        self._looks = looks if self._looks is None else np.concatenate([self._looks, looks])[-_MOST_SPOTS:]


def world_shifts(before_from_camera: Array, observed: Array, scene: float) -> Array:
    """Return the least by which points (3, N) of the world have moved (N,), given the scene's median inverse depth."""
    x, y, inverse_depths = observed
    there = before_from_camera[:3] @ np.stack([x, y, np.ones_like(x), np.maximum(inverse_depths, _FARTHEST * scene)])
    return np.hypot(there[0] - x * there[2], there[1] - y * there[2]) / np.maximum(there[2], 1e-3)
