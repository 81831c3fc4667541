"""A depth image as another camera would see it."""

import math

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera

#: A larger depth image is thinned out first.
_MOST_PIXELS = 420_000
#: x/z and y/z beyond which no depth camera sees.
_WIDEST = 3.0


class DepthWarp:
    """Projects depth into a z-buffer at the target's place, and reads that through the target's lens.

    The z-buffer is an ideal pinhole as fine as the depth itself, so that points leave only cracks between them.
    """

    def __init__(self, source: Camera, target: Camera, target_from_source: Array) -> None:
        self._stride = math.ceil(math.sqrt(source.width * source.height / _MOST_PIXELS))
        seen = _rays(source, self._stride).reshape(-1, 2)
        focal = min(source.fx / self._stride, source.fy / self._stride, target.fx)
        zoom = min(1.0, max(1.5 * focal / target.fx, 32 / min(target.width, target.height)))
        wanted = _rays(target.resized(round(target.width * zoom), round(target.height * zoom)), 1)
        low, high = np.clip([wanted.min((0, 1)), wanted.max((0, 1))], -_WIDEST, _WIDEST)
        centre = 2 - low * focal
        self._width, self._height = (int(side) + 5 for side in (high - low) * focal)
        lookup = np.rint(wanted * focal + centre)
        lookup[np.abs(wanted).max(2) > _WIDEST] = -1
        self._lookup = lookup.astype(np.int16)
        # The half pixel makes truncation round.
        projection = np.array([[focal, 0, centre[0] + 0.5], [0, focal, centre[1] + 0.5], [0, 0, 1]])
        projection = projection @ target_from_source[:3]
        self._directions = (projection[:, :2] @ seen.T + projection[:, 2:3]).astype(np.float32)
        self._shift = projection[:, 3:].astype(np.float32)

    def __call__(self, depth: Array) -> Array:
        """Return float32 metres over the target's view, at its size or smaller, with 0 where they are unknown."""
        metres = depth[:: self._stride, :: self._stride].ravel()
        with np.errstate(all="ignore"):
            x, y, z = self._directions * metres + self._shift
            inverse = 1 / z
            x, y = x * inverse, y * inverse
            hits = (metres > 0) & (z > 0) & (x >= 0) & (x < self._width) & (y >= 0) & (y < self._height)
        cells, inverse = y[hits].astype(np.int32) * self._width + x[hits].astype(np.int32), inverse[hits]
        nearest = np.zeros(self._width * self._height, np.float32)
        while len(cells):  # of the points in one cell any may win, so the nearer ones try again
            nearest[cells] = inverse
            nearer = inverse > nearest[cells]
            cells, inverse = cells[nearer], inverse[nearer]
        buffer = nearest.reshape(self._height, self._width)
        closed = cv2.morphologyEx(buffer, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
        # A crack is empty, or shows what lies behind its surface.
        buffer = np.where(buffer < 0.9 * closed, closed, buffer)
        return cv2.remap(np.divide(1, buffer, out=buffer, where=buffer > 0), self._lookup, None, cv2.INTER_NEAREST)


def _rays(camera: Camera, stride: int) -> Array:
    """x/z and y/z (height, width, 2) of every so many pixels."""
    grid = np.stack(np.meshgrid(np.arange(0.0, camera.width, stride), np.arange(0.0, camera.height, stride)), -1)
    return np.nan_to_num(camera.normalize(grid.reshape(-1, 2)), nan=1e3).clip(-1e3, 1e3).reshape(grid.shape)
