"""Choose where new tracks begin: on the strongest corners of the parts of the image that have fewest tracks."""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.noise import noise_level
from vo_ros.features.patches import inside
from vo_ros.features.view import View, sample
from vo_ros.geometry.linear import homogeneous

_CELLS_PER_TRACK = 5.0
_CELLS_PER_BLOCK_SIDE = 4
#: Shi-Tomasi's measure on noise alone stays below this times the noise's variance, and on a codec's blocks below this.
_PER_VARIANCE, _FAINTEST = 1e-5, 3e-5
#: The share of an image that is taken to be plain, so that it shows the noise.
_PLAIN_SHARE = 0.1
#: How steeply a corner's claim falls with the number of better ones near it.
_CROWDING = 2.0
_FRAMES_AHEAD = 2.5


def choose_corners(view: View, taken: Array, flow: Array, budget: int, mask: "Array | None", detector: str) -> Array:
    """Return pixels (M, 2) that fill the tracks at `taken` (N, 2) up to a budget.

    None lie where the mask is 0, or where the tracks' flow (N, 2), NaN if unknown, is about to leave the image.
    """
    if len(taken) >= budget:
        return np.zeros((0, 2))
    noise = _PER_VARIANCE * noise_level(view.image, _PLAIN_SHARE) ** 2
    if detector == "shi_tomasi":
        pixels, scores = _shi_tomasi(view, _cell(view, budget) // 2, max(noise, _FAINTEST))
    else:
        from vo_ros.features.detectors import find_corners

        pixels, scores = find_corners(view.image, detector, mask)
        if noise > _FAINTEST:
            clear = sample(cv2.dilate(cv2.cornerMinEigenVal(view.half, 3), np.ones((3, 3))), pixels / 2) >= noise
            pixels, scores = pixels[clear], scores[clear]
    return spread_out(view, pixels, scores, taken, flow, budget, mask)


def spread_out(
    view: View, pixels: Array, scores: Array, taken: Array, flow: Array, budget: int, mask: "Array | None"
) -> Array:
    """Choose among candidates (N, 2) with scores (N,), as `choose_corners` describes."""
    cell = _cell(view, budget)
    usable = inside(view, pixels) & (True if mask is None else sample(mask, pixels) > 0)
    if (known := ~np.isnan(flow[:, 0])).sum() > 10:
        lifted = homogeneous(taken[known])
        drift = np.linalg.solve(lifted.T @ lifted + 1e-3 * np.eye(3), lifted.T @ flow[known])
        usable &= inside(view, pixels + _FRAMES_AHEAD * (pixels @ drift[:2] + drift[2]))
    order = np.flatnonzero(usable)[np.argsort(-scores[usable], kind="stable")]
    # Tracks come first and then corners by strength, so that each is ranked among those with a better claim.
    everyone = np.concatenate([taken, pixels[order]])
    alone = np.ones(len(everyone), bool)
    for shift in (0, cell / 2):
        alone &= _ranks(everyone + shift, cell) == 0
    alone[: len(taken)] = True
    crowd = _ranks(everyone[alone], cell * _CELLS_PER_BLOCK_SIDE)[len(taken) :]
    order = order[alone[len(taken) :]]
    claims = scores[order] ** 0.5 / (1 + crowd) ** _CROWDING
    return pixels[order[np.argsort(-claims, kind="stable")[: budget - len(taken)]]].astype(float)


def _cell(view: View, budget: int) -> int:
    return 2 * max(2, round(math.sqrt(view.half.size / (_CELLS_PER_TRACK * budget))))


def _shi_tomasi(view: View, cell: int, faintest: float) -> tuple[Array, Array]:
    """Return the local maxima of the smaller eigenvalue, found at half size, with their strengths."""
    response = cv2.cornerMinEigenVal(view.half, 3)
    reach = cell // 2 * 2 + 1
    peaks = np.flatnonzero(response >= np.maximum(cv2.dilate(response, np.ones((reach, reach), np.uint8)), faintest))
    rows, columns = np.divmod(peaks, response.shape[1])
    return 2.0 * np.stack([columns, rows], axis=1), response.ravel()[peaks]


def _ranks(pixels: Array, cell: int) -> Array:
    """Return, for each pixel, how many earlier ones share its cell."""
    keys = (pixels // cell).astype(np.int32) @ np.array([1, 1 << 14], np.int32)
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks
