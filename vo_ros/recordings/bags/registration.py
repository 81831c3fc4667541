"""Register a depth image to another camera."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import homogeneous

#: The result is this much coarser than the depth, so that every pixel of a surface gets a point.
_COARSER = 0.8


class Registration:
    """Takes the depth camera's images to the view of the colour camera, at no more than its size."""

    def __init__(self, depth: Camera, colour: Camera, colour_from_depth: Array) -> None:
        width = max(32, round(colour.width * min(1, _COARSER * depth.fx / colour.fx)))
        self._target = colour.resized(width, max(32, round(width * colour.height / colour.width)))
        pixels = np.indices((depth.height, depth.width), float)[::-1].reshape(2, -1).T
        self._rays = (colour_from_depth[:3, :3] @ homogeneous(depth.normalize(pixels)).T).astype(np.float32)
        self._shift = colour_from_depth[:3, 3:].astype(np.float32)
        # Beyond the image's corners a distortion polynomial can fold back into it.
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float) * (colour.width, colour.height)
        self._widest = 1.05 * np.abs(colour.normalize(corners)).max(0)

    def __call__(self, metres: Array) -> Array:
        """Return float32 metres along the colour camera's z: the nearest surface's, or 0 where none is known."""
        width, height = self._target.width, self._target.height
        x, y, z = self._rays * metres.ravel() + self._shift
        ahead = (metres.ravel() > 0) & (np.abs(x) < self._widest[0] * z) & (np.abs(y) < self._widest[1] * z)
        z = z[ahead]
        columns, rows = np.rint(self._target.pixels(np.stack([x[ahead] / z, y[ahead] / z], axis=1))).astype(np.intp).T
        inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
        cells, z = (rows * width + columns)[inside], z[inside]
        result = np.zeros(height * width, np.float32)
        while len(cells):  # each round keeps one point for each cell, and passes on those that are nearer
            result[cells] = z
            nearer = z < result[cells]
            cells, z = cells[nearer], z[nearer]
        return result.reshape(height, width)
