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
_FEWEST_THOROUGH, _THOROUGH_PX = 10, 3.0
#: So many neighbours give the slant of the surface at a point.
_NEIGHBOURS = 6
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

    def __init__(self, thorough: bool = False) -> None:
        """A `thorough` one spends more time to match views that lie further apart, and settles for a rough scale."""
        self._thorough, self._rng = thorough, np.random.default_rng(0)

    def recognise(self, old: Keyframe, new: Keyframe, pairs: tuple[Array, Array] | None = None) -> Match | None:
        """Return the match of two keyframes, knowing nothing of their poses. `pairs` are as from `pair_up`."""
        ours, pixels = pairs or pair_up(old, new.pixels, new.descriptors)
        fewest, slack_px = (_FEWEST_THOROUGH, _THOROUGH_PX) if self._thorough else (_FEWEST_MATCHES, _RANSAC_PX)
        if len(ours) < fewest:
            return None
        points, rays = old.points()[ours], new.camera.normalize(pixels.astype(float))
        found = estimate_pnp(points[:, :3] / points[:, 3:], rays, slack_px / new.camera.fx, self._rng)
        if found is None or found[1].sum() < 0.8 * fewest:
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
            if not self._thorough or not np.median(seen) > 0:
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
        views = source.view(), target.view()
        rows, tracks, likeness = _align(source, target, views, guess, np.zeros((len(source.ids), 2)))
        pose, observations, found = _fit(source, target, guess, rows, tracks)
        if self._thorough and _FEWEST_THOROUGH <= len(found) < 0.8 * len(rows):
            # The first look has mended the guess. Seen from further off, a floor's patches need its slant too.
            rows, tracks, likeness = _align(source, target, views, pose, np.zeros((len(source.ids), 2)))
            others, slanted, other_likeness = _align(source, target, views, pose, _slopes(source))
            _, ours, theirs = np.intersect1d(rows, others, True, True)
            better = slanted.scores[theirs] > tracks.scores[ours]
            for name in ("pixels", "covariances", "scores"):
                getattr(tracks, name)[ours[better]] = getattr(slanted, name)[theirs[better]]
            likeness[ours] = np.maximum(likeness[ours], other_likeness[theirs])
            pose, observations, found = _fit(source, target, pose, rows, tracks)
        return pose, observations, found, likeness


def pair_up(old: Keyframe, pixels: Array, descriptors: Array) -> tuple[Array, Array]:
    """Return a keyframe's rows (P,) that look like some of another image's corners, and their pixels (P, 2)."""
    placed = np.flatnonzero((old.depth_weights > 0) & (old.inverse_depths > 0.01 * old.median_inverse_depth))
    ours, theirs, distances = match(old.descriptors[placed], descriptors, _RATIO)
    return placed[ours[distances <= _FARTHEST_BITS]], pixels[theirs[distances <= _FARTHEST_BITS]]


def _align(
    source: Keyframe, target: Keyframe, views: tuple[View, View], guess: Array, slopes: Array
) -> tuple[Array, Tracks, Array]:
    """Return the source's rows that the target should see, where they fit there, and their correlations.

    `slopes` (N, 2) say how inverse depth changes from pixel to pixel. With zeros, patches face the source.
    """
    around = source.pixels + np.array([[0.0, 0], [1, 0], [0, 1]])[:, None]
    lifted = np.tile(source.points().T, 3)
    lifted[:2] = source.camera.normalize(around.reshape(-1, 2)).T
    lifted[3, len(slopes) :] += slopes.T.ravel()
    predicted, inverse_z = project(guess @ lifted)
    spots = target.camera.pixels(predicted[:2].T).reshape(3, -1, 2)
    warps = (spots[1:] - spots[0]).transpose(1, 2, 0)
    size = np.linalg.det(warps) * (inverse_z[: len(warps)] > 0)
    rows = np.flatnonzero((source.depth_weights > 0) & inside(views[1], spots[0]) & (size > 0.3) & (size < 3))
    patches, slots = Patches(len(rows)), np.arange(len(rows))
    cut = patches.cut(views[0], slots, source.pixels[rows])
    tracks = patches.align(views[1], slots, spots[0, rows], warps[rows])
    return rows, tracks, (_samples(views[0], cut) * _samples(views[1], tracks)).sum(1)


def _fit(
    source: Keyframe, target: Keyframe, guess: Array, rows: Array, tracks: Tracks
) -> tuple[Array, MatchedPoints, Array]:
    """Return the pose that fits the tracks of the source's rows, and the tracks and the rows that agree with it."""
    tracks = tracks[tracks.scores > _LEAST_CORRELATION]
    found = rows[tracks.slots]
    points, observed = source.points()[found].T, np.zeros((3, len(tracks)))
    observed[:2] = target.camera.normalize(tracks.pixels).T
    covariances = tracks.covariances / target.camera.fx**2
    # A doubtful depth lets its point slide along the epipolar line.
    inverse_z = project(guess @ points)[1]
    slides = ((guess[:2, 3:] - observed[:2] * guess[2, 3]) * inverse_z / source.depth_weights[found]).T
    fit = fit_pose(guess, points, observed, sqrt_info_from(covariances + slides[:, :, None] * slides[:, None]))
    good = fit.errors < _OUTLIER_SIGMAS
    observations = MatchedPoints(
        source.ids[found[good]], tracks.pixels[good], observed[:, good], sqrt_info_from(covariances[good])
    )
    return fit.camera_from_world, observations, found[good]


def _slopes(keyframe: Keyframe) -> Array:
    """Return the gradient (N, 2) of inverse depth over the image, from each point's neighbours."""
    known, slopes = np.flatnonzero(keyframe.depth_weights > 0), np.zeros((len(keyframe.ids), 2))
    pixels, inverse_depths = keyframe.pixels[known].astype(float), keyframe.inverse_depths[known].astype(float)
    near = cKDTree(pixels).query(pixels, _NEIGHBOURS + 1)[1]
    offsets, rises = pixels[near] - pixels[:, None], inverse_depths[near] - inverse_depths[:, None]
    across = offsets.swapaxes(1, 2)
    slopes[known] = np.linalg.solve(across @ offsets + np.eye(2), across @ rises[..., None])[..., 0]
    return slopes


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
