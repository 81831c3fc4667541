"""The search along epipolar lines, for all pixels at once and at half size.

It is the plane sweep of Collins, "A space-sweep approach to true multi-image matching", CVPR 1996.
"""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.views import PosedImage, window_mean
from vo_ros.geometry.camera import Camera

_FEWEST_STEPS, _MOST_STEPS = 12, 64
_WINDOW = 7
#: Contrast-normalised images have this spread about 128. A difference counts up to the cap, which is what an occlusion
#: costs; a pixel that leaves the view costs as much as it differs from 128.
_CONTRAST, _CAP = 40, 50
#: The best cost must be below this share of the best one elsewhere on the line.
_UNIQUENESS = 0.92
_HALF = np.diag([0.5, 0.5, 1])


def search(image: Array, camera: Camera, views: list[PosedImage], nearest: float) -> tuple[Array, Array]:
    """Return the inverse depth (H, W), from 0 to `nearest`, that fits each pixel best, and where no other does."""
    reference = _normalized(image)
    size = reference.shape[::-1]
    sweeps = [(_normalized(view.image), *view.projection(camera)) for view in views]
    widest = max(np.linalg.norm(view.view_from_keyframe[:3, 3] * [1, 1, 0.6]) for view in views)
    steps = int(np.clip(widest * nearest * camera.fx / 2, _FEWEST_STEPS, _MOST_STEPS))
    costs = np.empty((steps, *reference.shape), np.uint8)
    for cost, inverse_depth in zip(costs, np.linspace(0, nearest, steps), strict=True):
        total = np.zeros_like(reference)
        for other, homography, epipole in sweeps:
            plane = _HALF @ (homography + np.outer(epipole, [0, 0, inverse_depth])) @ np.linalg.inv(_HALF)
            flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            warped = cv2.warpPerspective(other, plane, size, flags=flags, borderValue=(128,))
            capped = cv2.threshold(cv2.absdiff(warped, reference), _CAP, 0, cv2.THRESH_TRUNC)[1]
            total = cv2.addWeighted(total, 1, capped, 250 / _CAP / len(sweeps), 0)
        cost[:] = window_mean(total, _WINDOW)
    best, unique = _minimum(costs)
    inverse_depths = cv2.medianBlur(best * np.float32(nearest / (steps - 1)), 5)
    full = image.shape[::-1]
    return cv2.pyrUp(inverse_depths, dstsize=full), cv2.pyrUp(unique * np.uint8(255), dstsize=full) > 127


def _normalized(image: Array) -> Array:
    """Return an image at half size as uint8, with the same brightness and nearly the same contrast everywhere."""
    half = cv2.pyrDown(image)
    detail = half - window_mean(half, 9)
    return cv2.addWeighted(
        detail / np.sqrt(window_mean(detail * detail, 9) + 4), _CONTRAST, half, 0, 128, dtype=cv2.CV_8U
    )


def _minimum(costs: Array) -> tuple[Array, Array]:
    """Return the fractional index (H, W) of the least of costs (D, H, W), and whether it has no rival."""
    last = len(costs) - 1
    best = (costs * np.uint16(256) + np.arange(len(costs), dtype=np.uint16)[:, None, None]).min(0) % 256
    best = best.astype(np.intp)[None]
    low, least, high = (
        np.take_along_axis(costs, np.clip(best + step, 0, last), 0)[0].astype(np.float32) for step in (-1, 0, 1)
    )
    shift = 0.5 * (low - high) / np.maximum(np.maximum(low, high) - least, 1)
    # A rival is another local minimum, so that a short baseline's broad valley is none.
    dips = np.ones(costs.shape, bool)
    dips[1:] &= costs[1:] <= costs[:-1]
    dips[:-1] &= costs[:-1] <= costs[1:]
    for step in range(-2, 3):
        np.put_along_axis(dips, np.clip(best + step, 0, last), False, 0)
    rival = (costs | (~dips * np.uint8(255))).min(0)
    return np.maximum(best[0] + shift, 0).astype(np.float32), (least < _UNIQUENESS * rival) & (best[0] < last)
