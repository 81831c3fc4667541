"""Follow points through images: a coarse search from the last image, then alignment with each one's own patch."""

from collections import deque
from dataclasses import replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.corners import choose_corners, spread_out
from vo_ros.features.edges import find_edges
from vo_ros.features.flow import lucas_kanade
from vo_ros.features.patches import MARGIN_PX, Patches, inside
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View, sample

_LEAST_SCORE = 0.75
#: A patch is cut again when it fits worse than this, or is stretched or shrunk by more than this factor.
_STALE_SCORE, _STALE_STRETCH = 0.95, 1.5
#: Corners have run out below this many, or below this share of the budget if that is fewer.
_SCARCE, _SCARCE_SHARE = 100, 0.4
#: Without a map every frame is searched, and an edge needs up to this many to show that it moves.
_REMEMBERED = 5


class Tracker:
    """Holds the patches. Which tracks to keep is the caller's choice."""

    def __init__(self, slots: int, mask: "Array | None", detector: str, matcher: str) -> None:
        self.patches = Patches(slots)
        self._detector = detector
        self._mask = None if mask is None else cv2.erode(mask, np.ones((2 * MARGIN_PX + 1,) * 2, np.uint8))
        #: Each `View.half` in which tracks were last looked for.
        self._earlier: deque[Array] = deque(maxlen=_REMEMBERED)
        self._matcher = None
        if matcher != "klt":
            from vo_ros.features.matchers import make_matcher

            self._matcher = make_matcher(matcher, detector)

    def detect(self, view: View, tracks: Tracks, flow: Array, budget: int, free: "Array | None" = None) -> Array:
        """Return new corners (M, 2) that bring the number of tracks up to a budget. See `choose_corners`.

        `free` is a further mask, for this image only.
        """
        self._earlier.append(view.half.copy())
        return choose_corners(view, tracks.pixels, flow, budget, self._allowed(free), self._detector)

    def detect_with_edges(
        self, view: View, tracks: Tracks, flow: Array, budget: int, free: "Array | None", edges: int = 0
    ) -> tuple[Array, Array]:
        """Like `detect`, but returns pixels (M, 2) and which (M,) lie on edges, which stand in for scarce corners.

        However many corners there are, it keeps up a number of `edges` beyond the budget.
        """
        earlier = self._earlier[-1 if len(tracks) else 0] if self._earlier else None
        old_edges = int(self.patches.on_edge[tracks.slots].sum())
        pixels = corners = self.detect(view, tracks, flow, budget + min(old_edges, edges), free)
        count, scarce = len(tracks) - old_edges + len(corners), min(_SCARCE, round(_SCARCE_SHARE * budget))
        total = max(count + edges, 2 * scarce if count < scarce else 0)
        if earlier is not None and total > count + old_edges:
            taken, flow = np.vstack([tracks.pixels, corners]), np.vstack([flow, np.full_like(corners, np.nan)])
            chosen = spread_out(view, *find_edges(view, earlier), taken, flow, total, self._allowed(free))
            pixels = np.vstack([corners, chosen])
        return pixels, np.arange(len(pixels)) >= len(corners)

    def follow(self, before: View, view: View, tracks: Tracks, pixels: Array, warps: Array, wide: bool) -> Tracks:
        """Return the tracks found again near predicted pixels (N, 2) and warps (N, 2, 2), or far from them if wide."""
        visible = np.ones(len(tracks), bool) if wide else inside(view, pixels)
        if not visible.any():
            return Tracks.none()
        start, predicted = tracks.pixels[visible], pixels[visible]
        if self._matcher is None:
            moved, found = lucas_kanade(before, view, start, predicted, wide)
        else:
            moved, found = self._matcher.follow(before.image, view.image, start, predicted)
            visible[visible], moved, predicted, found = found, moved[found], predicted[found], found[found]
        slots, warps, moved = tracks.slots[visible], warps[visible], np.where(found[:, None], moved, predicted)
        if self.patches.has_edges:  # a search ends anywhere along an edge
            along = self.patches.along_edges(slots, warps)
            moved -= along * ((moved - predicted) * along).sum(1, keepdims=True)
        return self.find(view, slots, moved, warps)

    def find(self, view: View, slots: Array, pixels: Array, warps: Array) -> Tracks:
        """Return the patches that fit within a few pixels of where they are expected."""
        tracks = self.patches.align(view, slots, pixels, warps)
        good = tracks.scores > _LEAST_SCORE
        return tracks[good if self._mask is None else good & (sample(self._mask, tracks.pixels) > 0)]

    def renew(self, view: View, tracks: Tracks) -> Tracks:
        """Cut new patches for the tracks that no longer look like their own."""
        size = (tracks.warps**2).sum((1, 2)) / 2
        area = np.abs(tracks.warps[:, 0, 0] * tracks.warps[:, 1, 1] - tracks.warps[:, 0, 1] * tracks.warps[:, 1, 0])
        stale = (tracks.scores < _STALE_SCORE) | (size > _STALE_STRETCH**2) | (area < _STALE_STRETCH**-2)
        if not stale.any():
            return tracks
        warps, slots = tracks.warps.copy(), tracks.slots[stale]
        warps[stale] = self.patches.cut(view, slots, tracks.pixels[stale], self.patches.on_edge[slots]).warps
        return replace(tracks, warps=warps)

    def _allowed(self, free: "Array | None") -> "Array | None":
        return self._mask if free is None else free if self._mask is None else np.minimum(free, self._mask)
