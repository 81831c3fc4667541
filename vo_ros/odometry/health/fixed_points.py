"""Things that are fixed to the camera: a deck, an arm, a guard, a caption, dirt.

They agree with every pose for as long as the camera rests, and with their near depths and sharp corners they would then
outvote the world. What gives them away is that they never move in the image while the rest of it does.
"""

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
_FREE_PX = 2.0
#: Until then it lags if it has moved by less than this share of what the others have.
_LAG = 0.3
#: The moving tracks are the world if they cover this share of the tracked area,
_MOVING_SHARE = 0.5
#: or this share, where the others are all this many times nearer. A thing that passes a parked robot is in front.
_SHARE_BEHIND, _NEARER = 0.2, 1.5
_CELLS_ACROSS = 10
_FEWEST_MOVING = 15
#: The correlation at which a place is found to look as it did, and the one down to which it is remembered.
_SAME, _STILL_SAME = 0.92, 0.7
#: A point without a depth is taken to have at least this share of the scene's inverse depth.
_FARTHEST = 0.1
_RADIUS_SHARE = 1 / 35  # of the image's diagonal
_FEWEST_SHOWN, _MOST_SPOTS = 8, 2000


class StillTracks:
    """Finds the tracks that have not moved with the rest, so that they get no vote."""

    def __init__(self, slots: int, camera: Camera) -> None:
        self._first_pixels = np.zeros((slots, 2))
        self._cell_px = max(camera.width, camera.height) / _CELLS_ACROSS

    def add(self, tracks: Tracks) -> None:
        """Take new tracks."""
        self._first_pixels[tracks.slots] = tracks.pixels

    def note(self, tracks: Tracks) -> None:
        """Take the tracks of a frame, and free those that have moved."""
        self._first_pixels[tracks.slots[~self.unmoved(tracks)]] = -1e4

    def unmoved(self, tracks: Tracks) -> Array:
        """Return which tracks (N,) have never left their first pixel."""
        return self._distances(tracks) < _FREE_PX

    def lagging(self, tracks: Tracks, voting: Array, inverse_depths: "Array | None" = None) -> Array:
        """Return which tracks (N,) stand still although the view moves, as the `voting` ones (N,) show it."""
        distances = self._distances(tracks)
        unmoved = distances < _FREE_PX
        if not unmoved.any():
            return unmoved
        noise = np.sqrt(np.maximum(tracks.covariances[:, 0, 0], tracks.covariances[:, 1, 1]))
        moving = voting & (distances > np.minimum(3 * noise, _FREE_PX))
        still = voting & ~moving
        if moving.sum() < _FEWEST_MOVING:
            return np.zeros(len(tracks), bool)
        if 4 * still.sum() > moving.sum():
            share = self._area_share(tracks.pixels[voting], moving[voting])
            in_front = inverse_depths is not None and (
                np.quantile(inverse_depths[still], 0.3) > _NEARER * np.quantile(inverse_depths[moving], 0.7)
            )
            if share < (_SHARE_BEHIND if in_front else _MOVING_SHARE):
                return np.zeros(len(tracks), bool)
        moved = distances[moving]
        return unmoved & (distances < _LAG * np.partition(moved, len(moved) // 2)[len(moved) // 2])

    def _distances(self, tracks: Tracks) -> Array:
        return np.hypot(*(tracks.pixels - self._first_pixels.take(tracks.slots, 0)).T)

    def _area_share(self, pixels: Array, chosen: Array) -> float:
        """Return the share of the tracked area that some tracks hold, since corners crowd where the contrast is."""
        cells = (pixels // self._cell_px).astype(np.intp) @ (1, _CELLS_ACROSS + 1)
        weights = 1 / np.bincount(cells)[cells]
        return float(weights[chosen].sum() / weights.sum())


class FixedSpots:
    """The places in the image that are known to show something fixed to the camera. It outlives each map."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._pixels = np.zeros((0, 2))
        self._looks: Array | None = None

    @property
    def pixels(self) -> Array:
        """The spots (N, 2), unless they are so few that they may be chance."""
        return self._pixels[: len(self._pixels) if len(self._pixels) >= _FEWEST_SHOWN else 0]

    def free(self, view: View) -> "Array | None":
        """Forget the spots that have changed, and return a mask that is 0 around the rest, if there are any."""
        if self._looks is not None:
            kept = np.einsum("ij,ij->i", self._looks, appearance(view, self._pixels)) > _STILL_SAME
            self._pixels, self._looks = self._pixels[kept], self._looks[kept] if kept.any() else None
        if not len(self.pixels):
            return None
        mask = np.full(view.image.shape, 255, np.uint8)
        dots = np.rint(self._pixels).astype(np.int32)[:, None].repeat(2, 1)
        return cv2.polylines(mask, list(dots), False, 0, round(_RADIUS_SHARE * np.hypot(*mask.shape)))

    def find(
        self, before: View, view: View, before_from_camera: Array, pixels: Array, observed: Array, scene: float
    ) -> Array:
        """Return which pixels (N, 2) look as they did in an older view although they should not, and remember them.

        `observed` (3, N) are their rays and inverse depths, and `scene` is the scene's median inverse depth.
        """
        looks = appearance(view, pixels)
        fixed = np.einsum("ij,ij->i", looks, appearance(before, pixels)) > _SAME
        if not fixed.any():
            return fixed
        x, y, inverse_depths = observed[:, fixed]
        there = before_from_camera[:3] @ np.stack(
            [x, y, np.ones_like(x), np.maximum(inverse_depths, _FARTHEST * scene)]
        )
        shifts = np.hypot(there[0] - x * there[2], there[1] - y * there[2]) * self._camera.fx
        fixed[fixed] = shifts > 1.5 * _FREE_PX * there[2]
        if fixed.any():
            known = looks[:0] if self._looks is None else self._looks
            self._pixels = np.concatenate([self._pixels, pixels[fixed]])[-_MOST_SPOTS:]
            self._looks = np.concatenate([known, looks[fixed]])[-_MOST_SPOTS:]
        return fixed
