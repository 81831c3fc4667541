"""Decide by geometry whether two keyframes show the same place, and measure the motion between them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from vo_ros.arrays import Array
from vo_ros.features.descriptors import match
from vo_ros.features.patches import Patches, inside
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.pnp import estimate_pnp
from vo_ros.geometry.pose import invert
from vo_ros.geometry.refine import fit_pose
from vo_ros.geometry.reprojection import project, sqrt_info_from
from vo_ros.loops.keyframe import Keyframe
from vo_ros.loops.similarity import rigid, scaled

_RATIO, _FARTHEST_BITS = 0.85, 60
_FEWEST_MATCHES = 15
_RANSAC_PX = 2.0
#: A patch is found above the first correlation. Below the second, blur or a poor warp is no excuse: it has changed.
_LEAST_CORRELATION, _UNLIKE = 0.8, 0.5
_GRID = np.mgrid[-6:7:1.5, -6:7:1.5].reshape(2, -1)
_OUTLIER_SIGMAS = 4.0
#: How many of a keyframe's patches must be found, in all and as a share of those that the other should see.
_FEWEST_FOUND, _LEAST_SHARE = 30, 0.5
#: Two tracks this close lie at the same depth.
_SAME_CORNER_PX = 2.0


@dataclass(frozen=True, eq=False)
class MatchedPoints:
    """Points of one keyframe, found in another's image. See `geometry.reprojection` for (3, N) and (4, N)."""

    ids: Array
    pixels: Array
    observed: Array
    sqrt_info: Array


@dataclass(frozen=True, eq=False)
class Match:
    """Two keyframes of one place."""

    old: Keyframe
    new: Keyframe
    #: A similarity in mono, and rigid otherwise.
    old_from_new: Array
    old_in_new: MatchedPoints
    #: Of the old patches that the new keyframe should see, the share in whose place it sees something else.
    changed: float
    #: Of those that it shows, the share that are not where the motion puts them.
    bent: float
    #: Whether the scale is a guess from typical depths, as the two have too few corners in common.
    rough_scale: bool = False


class Verifier:
    """Descriptors give a rough pose. Then most of the old keyframe's patches must lie where that pose puts them."""

    def __init__(self, needs_scale: bool = True) -> None:
        """With `needs_scale`, there is no match whose scale is only rough."""
        self._needs_scale, self._rng = needs_scale, np.random.default_rng(0)

    def recognise(self, old: Keyframe, new: Keyframe, corners: tuple[Array, Array] | None = None) -> Match | None:
        """Return the match of two keyframes, knowing nothing of their poses.

        `corners` are pixels (N, 2) of the new image with their descriptors (N, 32), to use in place of its tracks.
        """
        pixels, descriptors = corners or (new.pixels, new.descriptors)
        placed = np.flatnonzero((old.depth_weights > 0) & (old.inverse_depths > 0.01 * old.median_inverse_depth))
        ours, theirs, distances = match(old.descriptors[placed], descriptors, _RATIO)
        ours, theirs = placed[ours[distances <= _FARTHEST_BITS]], theirs[distances <= _FARTHEST_BITS]
        if len(ours) < _FEWEST_MATCHES:
            return None
        points, rays = old.points()[ours], new.camera.normalize(pixels[theirs].astype(float))
        found = estimate_pnp(points[:, :3] / points[:, 3:], rays, _RANSAC_PX / new.camera.fx, self._rng)
        if found is None or found[1].sum() < 0.8 * _FEWEST_MATCHES:
            return None
        return self.measure(old, new, invert(found[0]))

    def measure(self, old: Keyframe, new: Keyframe, old_from_new: Array) -> Match | None:
        """Return the match of two keyframes, from a guess of the motion that is good to a few pixels."""
        new_from_old, observations, rows, likeness = self.find(old, new, invert(rigid(old_from_new)))
        if len(rows) < max(_FEWEST_FOUND, _LEAST_SHARE * len(likeness)):
            return None
        seen = project(new_from_old @ old.points()[rows].T)[0][2]
        scale = _scale(old, new, seen, observations, rows) if old.unit_sigma or new.unit_sigma else 1.0
        rough = scale is None
        if scale is None:
            if self._needs_scale or not np.median(seen) > 0:
                return None
            scale = 1.0 if old.metric and new.metric else new.median_inverse_depth / float(np.median(seen))
        shown = (likeness > _LEAST_CORRELATION).sum()
        changed, bent = (likeness < _UNLIKE).mean(), 1 - len(rows) / max(shown, len(rows))
        return Match(old, new, scaled(invert(new_from_old), scale), observations, float(changed), float(bent), rough)

    def find(self, source: Keyframe, target: Keyframe, guess: Array) -> tuple[Array, MatchedPoints, Array, Array]:
        """Align the source's patches in the target's image, from a rigid guess of `target_from_source`.

        Returns the fitted pose, the patches that agree with it, their rows in the source, and the correlations of all
        the patches that the target should see.
        """
        camera, view, source_view, points = target.camera, target.view(), source.view(), source.points().T
        # A patch is taken to face the source, so its neighbours one pixel away have the same depth.
        around = source.pixels + np.array([[0.0, 0], [1, 0], [0, 1]])[:, None]
        lifted = np.tile(points, 3)
        lifted[:2] = source.camera.normalize(around.reshape(-1, 2)).T
        predicted, median_inverse_depth = project(guess @ lifted)
        spots = camera.pixels(predicted[:2].T).reshape(3, -1, 2)
        warps = (spots[1:] - spots[0]).transpose(1, 2, 0)
        size = np.linalg.det(warps) * (median_inverse_depth[: len(warps)] > 0)
        rows = np.flatnonzero((source.depth_weights > 0) & inside(view, spots[0]) & (size > 0.3) & (size < 3))
        patches, slots = Patches(len(rows)), np.arange(len(rows))
        cut = patches.cut(source_view, slots, source.pixels[rows])
        tracks = patches.align(view, slots, spots[0, rows], warps[rows])
        likeness = (_samples(source_view, cut) * _samples(view, tracks)).sum(1)
        tracks = tracks[tracks.scores > _LEAST_CORRELATION]
        found = rows[tracks.slots]

        observed = np.zeros((3, len(tracks)))
        observed[:2] = camera.normalize(tracks.pixels).T
        covariances = tracks.covariances / camera.fx**2
        # A doubtful depth lets its point slide along the epipolar line.
        slides = (
            (guess[:2, 3:] - observed[:2] * guess[2, 3]) * median_inverse_depth[found] / source.depth_weights[found]
        ).T
        sqrt_info = sqrt_info_from(covariances + slides[:, :, None] * slides[:, None])
        fit = fit_pose(guess, points[:, found], observed, sqrt_info)
        good = fit.errors < _OUTLIER_SIGMAS
        observations = MatchedPoints(
            source.ids[found[good]], tracks.pixels[good], observed[:, good], sqrt_info_from(covariances[good])
        )
        return fit.camera_from_world, observations, found[good], likeness


def _scale(old: Keyframe, new: Keyframe, ours: Array, observations: MatchedPoints, rows: Array) -> float | None:
    """Return the new unit of length in old ones, from the depths of the corners that both keyframes tracked.

    `ours` (N,) are the inverse depths of the old keyframe's `rows`, as seen from the new one.
    """
    gaps, partners = cKDTree(new.pixels).query(observations.pixels)
    theirs = new.inverse_depths[partners]
    clarity = np.stack([(old.inverse_depths * old.depth_weights)[rows], theirs * new.depth_weights[partners]])
    usable = (gaps < _SAME_CORNER_PX) & (ours > 0) & (clarity > 3).all(0)
    if usable.sum() < 8:
        return None
    ratios, variances = np.log(theirs[usable] / ours[usable]), (clarity[:, usable] ** -2.0).sum(0) + 0.005**2
    mean = np.median(ratios)
    for _ in range(4):
        mean = np.average(ratios, weights=1 / (variances + (ratios - mean) ** 2 / 4))
    return float(np.exp(mean))


def _samples(view: View, tracks: Tracks) -> Array:
    """Return the grey values (N, M) around tracks, each row with mean 0 and length 1."""
    if not len(tracks):
        return np.zeros((0, _GRID.shape[1]))
    x, y = (tracks.warps @ _GRID + tracks.pixels[:, :, None]).astype(np.float32).swapaxes(0, 1)
    values = cv2.remap(view.fine, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    values -= values.mean(1, keepdims=True)
    return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-3)
