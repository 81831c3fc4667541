"""Sub-pixel alignment against the patch that a track was born with.

Following a point from frame to frame adds a little error each time. Aligning its first patch instead, under an affine
warp and any gain and offset, does not drift, and a still camera stays still. All patches are aligned at once, by the
inverse compositional method.

A patch on an edge moves across the edge only. Along it, it stays where it was expected, and its covariance is wide.
"""

from dataclasses import replace

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.arrays import Array
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View

RADIUS = 4
_STRIDE_PX = 1.5
#: How near to the image's edge a patch's centre may lie.
MARGIN_PX = 7
_ROUNDS, _MORE_ROUNDS = 2, 2
_SETTLED_PX, _LONGEST_STEP_PX, _UNSETTLED_PX = 0.15, 1.5, 0.5
_HOPELESS = 0.4
#: Holds the warp where the patch says little about it, as a share of the patch's grip on its position.
_WARP_STIFFNESS = 1.0
#: Neighbouring residuals are alike, so a patch holds this many times fewer measurements than samples.
_REDUNDANCY = 13.0
_FLOOR = 0.1**2 * np.eye(2)  # square pixels
#: The standard deviation of an edge's point along the edge, and how stiffly its patch is held that way.
ALONG_EDGE_PX, _EDGE_STIFFNESS = 30.0, 1e3
#: An edge must cross an epipolar line at least this steeply to give a depth.
_SHALLOWEST = np.sin(np.radians(25))


def _grid(radius: int) -> Array:
    steps = np.arange(-radius, radius + 1) * _STRIDE_PX
    return np.stack([*(axis.ravel() for axis in np.meshgrid(steps, steps)), np.ones(len(steps) ** 2)]).astype("f4")


_GRID, _BORDERED_GRID = _grid(RADIUS), _grid(RADIUS + 1)
_SAMPLES = _GRID.shape[1]


class Patches:
    """A store of patches, each in a numbered slot."""

    def __init__(self, slots: int) -> None:
        #: Six rows give the warp's error from a patch's samples. The seventh is the patch, with mean 0 and length 1.
        #: A slot is cut before it is read, and clearing them all would cost several frames' time.
        self._solvers = np.empty((slots, 7, _SAMPLES), np.float32)
        #: The covariance of the centre, for unit noise on that patch.
        self._spreads = np.zeros((slots, 2, 2), np.float32)
        #: Which patches lie on edges, and the direction of each edge in its patch. Both rest until there is one.
        self.on_edge, self._tangents, self.has_edges = np.zeros(slots, bool), np.zeros((slots, 2)), False

    def cut(self, view: View, slots: Array, pixels: Array, on_edge: "Array | None" = None) -> Tracks:
        """Store the patches around pixels (N, 2), and return them as tracks. Some (N,) may lie `on_edge`."""
        count, side = len(slots), 2 * RADIUS + 3
        if not count:
            return Tracks.none()
        warps = np.tile(np.eye(2), (count, 1, 1))
        cuts = _sample(view.fine, _affine(warps, pixels), _BORDERED_GRID).reshape(count, side, side)
        rows = np.empty((count, 7, _SAMPLES), np.float32)
        rows[:, 2] = (cuts[:, 1:-1, 2:] - cuts[:, 1:-1, :-2]).reshape(count, -1)
        rows[:, 5] = (cuts[:, 2:, 1:-1] - cuts[:, :-2, 1:-1]).reshape(count, -1)
        rows[:, 6] = cuts[:, 1:-1, 1:-1].reshape(count, -1)
        np.multiply(rows[:, 2:3], _GRID[:2], out=rows[:, :2])
        np.multiply(rows[:, 5:6], _GRID[:2], out=rows[:, 3:5])
        rows -= (rows.reshape(-1, _SAMPLES) @ (_GRID[2] / _SAMPLES)).reshape(count, 7, 1)

        # With the patch itself as a seventh unknown, gain drops out of the six that matter.
        gram = (rows @ rows.copy().swapaxes(1, 2)).astype(float)  # without the copy NumPy picks a slower routine
        contrast = np.sqrt(gram[:, 6, 6] + 1e-3)
        grip = (gram[:, 2, 2] + gram[:, 5, 5]) / 2 + 1e-3
        gram += grip[:, None, None] * np.diag([_WARP_STIFFNESS, _WARP_STIFFNESS, 1e-3] * 2 + [1e-9])
        if self.has_edges or (on_edge is not None and on_edge.any()):
            self._hold_edges(slots, np.zeros(count, bool) if on_edge is None else on_edge, gram, grip)
        inverse = np.linalg.inv(gram) * (2 * _STRIDE_PX * contrast)[:, None, None]
        inverse[:, 6] = np.eye(7)[6] / contrast[:, None]
        self._solvers[slots] = inverse.astype(np.float32) @ rows
        self._spreads[slots] = inverse[:, 2::3, 2::3] * (2 * _STRIDE_PX * contrast)[:, None, None]
        scores = np.full(count, 0.99)
        return Tracks(slots, pixels, warps, self._covariances(slots, warps, scores), scores)

    def align(self, view: View, slots: Array, pixels: Array, warps: Array) -> Tracks:
        """Slide patches from a guess, good to about two pixels, to where they fit. Lost ones get a score of -1."""
        if not len(slots):
            return Tracks.none()
        affine = _affine(warps, pixels)
        scores, reach = _slide(view, self._solvers, slots, affine, _ROUNDS)
        if len(moving := np.flatnonzero((reach > _SETTLED_PX) & (scores > _HOPELESS))):
            late = affine[moving]
            scores[moving], reach[moving] = _slide(view, self._solvers, slots[moving], late, _MORE_ROUNDS)
            affine[moving] = late
        moved, bent = affine[:, :, 2].astype(float), affine[:, :, :2].astype(float)
        sound = (reach < _UNSETTLED_PX) & inside(view, moved) & (np.abs(bent - warps).sum((1, 2)) < 1.5)
        lost = np.flatnonzero(~sound)
        bent[lost], moved[lost] = warps[lost], pixels[lost]
        return Tracks(slots, moved, bent, self._covariances(slots, bent, scores), np.where(sound, scores, -1.0))

    def along_edges(self, slots: Array, warps: Array) -> Array:
        """Return the unit directions (N, 2) of patches' edges in an image, which are 0 for corners."""
        tangents = np.einsum("nij,nj->ni", warps, self._tangents[slots])
        return tangents / np.maximum(np.hypot(*tangents.T), 1e-9)[:, None]

    def onto_lines(self, tracks: Tracks, starts: Array, directions: Array) -> Tracks:
        """Slide the tracks on edges to where these cross lines, each through a start (N, 2) in a unit direction (N, 2).

        Those whose edge runs along their line get a score of -1.
        """
        on_edge, normals = self.on_edge[tracks.slots], self.along_edges(tracks.slots, tracks.warps)[:, ::-1] * (1, -1)
        sines = (normals * directions).sum(1)
        crossing = np.abs(sines) > _SHALLOWEST
        normals = normals[crossing] / sines[crossing, None]
        pixels, covariances = tracks.pixels.copy(), tracks.covariances.copy()
        distances = (normals * (pixels - starts)[crossing]).sum(1, keepdims=True)
        pixels[crossing] = starts[crossing] + distances * directions[crossing]
        variances = np.einsum("ni,nij,nj->n", normals, covariances[crossing], normals)
        covariances[crossing] = variances[:, None, None] * np.eye(2)
        scores = np.where(on_edge & ~crossing, -1.0, tracks.scores)
        return replace(tracks, pixels=pixels, covariances=covariances, scores=scores)

    def _hold_edges(self, slots: Array, on_edge: Array, gram: Array, grip: Array) -> None:
        """Note which new patches lie on edges, and stiffen their normal equations (N, 7, 7) against sliding."""
        across = np.arctan2(2 * gram[:, 2, 5], gram[:, 2, 2] - gram[:, 5, 5]) / 2
        tangents = np.stack([-np.sin(across), np.cos(across)], axis=1) * on_edge[:, None]
        self.on_edge[slots], self._tangents[slots], self.has_edges = on_edge, tangents, True
        stiffness = np.einsum("n,ni,nj,ab->niajb", _EDGE_STIFFNESS * grip, tangents, tangents, np.eye(3))
        gram[:, :6, :6] += stiffness.reshape(-1, 6, 6)

    def _covariances(self, slots: Array, warps: Array, scores: Array) -> Array:
        noise = (1 - scores * scores) * (_REDUNDANCY / _SAMPLES)
        spreads = warps @ self._spreads.take(slots, 0) @ warps.swapaxes(1, 2).copy()
        covariances = spreads * noise[:, None, None] + _FLOOR
        if self.has_edges:
            along = ALONG_EDGE_PX * self.along_edges(slots, warps)
            covariances += along[:, :, None] * along[:, None]
        return covariances


def inside(view: View, pixels: Array) -> Array:
    """Return which pixels (N, 2) have room for a patch."""
    (height, width), (x, y) = view.image.shape, pixels.T
    return (np.minimum(x, y) >= MARGIN_PX) & (x < width - MARGIN_PX) & (y < height - MARGIN_PX)


def appearance(fine: Array, pixels: Array) -> Array:
    """Return the patches (N, S) of a `View.fine` at pixels (N, 2), scaled so that their products are correlations."""
    if not len(pixels):
        return np.zeros((0, _SAMPLES), np.float32)
    samples = _sample(fine, _affine(np.eye(2), pixels), _GRID)
    samples -= (samples @ (_GRID[2] / _SAMPLES))[:, None]
    return samples / np.sqrt(np.einsum("ij,ij->i", samples, samples) + 1e-3)[:, None]


def _affine(warps: Array, pixels: Array) -> Array:
    affine = np.empty((len(pixels), 2, 3), np.float32)
    affine[:, :, :2], affine[:, :, 2] = warps, pixels
    return affine


def _sample(fine: Array, affine: Array, grid: Array) -> Array:
    columns, rows = affine[:, 0] @ grid, affine[:, 1] @ grid
    return cv2.remap(fine, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _slide(view: View, store: Array, slots: Array, affine: Array, rounds: int) -> tuple[Array, Array]:
    """Improve warps (N, 2, 3) in place. Returns the scores (N,) before the last step, and that step's length."""
    if kernel.compiled:
        scores, reach = np.empty((2, len(slots)), np.float32)
        given = view.fine, *view.fine.shape, _GRID, store, np.ascontiguousarray(slots, np.int64)
        kernel.compiled.slide(*given, rounds, _LONGEST_STEP_PX, affine, scores, reach)
        return scores, reach
    solvers = store.take(slots, 0)
    for _ in range(rounds):
        samples = _sample(view.fine, affine, _GRID)
        found = (solvers @ samples[:, :, None])[:, :, 0]
        reach = np.hypot(found[:, 2], found[:, 5])
        gain = np.maximum(found[:, 6], 1e-2)
        steps = (found[:, :6] / np.maximum(gain, reach / _LONGEST_STEP_PX)[:, None]).reshape(-1, 2, 3)
        affine -= affine[:, :, :2] @ steps
    samples -= (samples @ (_GRID[2] / _SAMPLES))[:, None]
    return np.minimum(found[:, 6] / np.sqrt(np.einsum("ij,ij->i", samples, samples) + 1e-3), 1.0), reach / gain
