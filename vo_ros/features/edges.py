"""Choose points on straight edges, for where corners run out. Such a point is known across its edge only.

SVO calls them edgelets (Forster et al., "SVO: Semidirect visual odometry for monocular and multicamera systems").
"""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.noise import noise_level
from vo_ros.features.view import View

#: The least slope, in grey levels for each pixel at half size: in standard deviations of the noise, and at all.
_PER_NOISE, _FAINTEST = 0.8, 2.0
_PLAIN_SHARE = 0.1
#: Around a point on a straight edge the gradients share one direction at least this well, where 1 is perfectly.
_COHERENCE, _AROUND = 0.85, (7, 7)
#: Directions that differ by less than this are those of one edge.
_SAME_DIRECTION = np.cos(np.radians(20))
_SOBEL_GAIN = 8
_NEIGHBOURS = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])


def find_edges(view: View, earlier: Array) -> tuple[Array, Array]:
    """Return pixels (N, 2) on straight edges and their squared slopes (N,), given an `earlier` `View.half`.

    Only edges that have moved since then count. The rest may be a caption's or a deck's, and would tell of no motion.
    """
    faintest = max(_PER_NOISE * noise_level(view.image, _PLAIN_SHARE), _FAINTEST)
    (ridges, gradients), (old_ridges, old_gradients) = _ridges(view.half, faintest), _ridges(earlier, faintest)
    # Where there was little to see before, as when the light comes on, everything seems to have moved.
    if 2 * cv2.countNonZero(old_ridges) < cv2.countNonZero(ridges):
        return np.zeros((0, 2)), np.zeros(0)
    rows, columns = np.nonzero(ridges[1:-1, 1:-1])
    rows, columns = rows + 1, columns + 1
    x, y = gradients[..., 0], gradients[..., 1]
    xx, xy, yy = (cv2.blur(product, _AROUND)[rows, columns] for product in (x * x, x * y, y * y))
    straight = np.hypot(xx - yy, 2 * xy) > _COHERENCE * (xx + yy)
    rows, columns = rows[straight], columns[straight]
    now, before = gradients[rows, columns], old_gradients[rows + _NEIGHBOURS[:, 1:], columns + _NEIGHBOURS[:, :1]]
    slopes, old_slopes = np.linalg.norm(now, axis=-1), np.linalg.norm(before, axis=-1)
    # The world passes behind a fixed edge, so its contrast may fade or change sign.
    alike = np.abs((before * now).sum(-1)) > slopes * np.maximum(_SAME_DIRECTION * old_slopes, faintest / 2)
    moved = ~alike.any(0)
    return 2.0 * np.stack([columns, rows], axis=1)[moved], slopes[moved] ** 2


def _ridges(half: Array, faintest: float) -> tuple[Array, Array]:
    """Return the mask (H, W) of Canny's edges, and the gradients (H, W, 2)."""
    x, y = cv2.spatialGradient(half)
    ridges = cv2.Canny(x, y, _SOBEL_GAIN * faintest, _SOBEL_GAIN * faintest, L2gradient=True)
    return ridges, cv2.merge([x, y]).astype(np.float32) / _SOBEL_GAIN
