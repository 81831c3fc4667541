"""Carry one keyframe's depth on to the next."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.views import PosedImage
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert

#: The share of its depth by which each move makes a pixel less sure.
_MOVE_NOISE = 0.01
#: A typical carried depth further off than this means that the map has been rescaled or started again.
_MOST_OFF = 0.03
_FEWEST_SHARED = 100


class Propagation:
    """Holds the last keyframe's inverse depth and information."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._world_from_camera = camera, np.eye(4)
        self._inverse_depth = self._information = np.zeros((camera.height, camera.width), np.float32)

    def keep(self, world_from_camera: Array, inverse_depth: Array, information: Array) -> None:
        """Take a finished keyframe, whose inverse depth is 0 where it is not sure."""
        self._world_from_camera, self._inverse_depth, self._information = world_from_camera, inverse_depth, information

    def carry(self, world_from_camera: Array, measured: Array, sure: Array) -> tuple[Array, Array]:
        """Return the inverse depth and information (H, W) in a new keyframe, at the scale of what is sure there."""
        camera, old = self._camera, self._inverse_depth
        x, y, nearing = PosedImage(old, camera, invert(world_from_camera) @ self._world_from_camera).project(
            camera, old
        )
        inside = (x > 0) & (y > 0) & (x < camera.width - 1) & (y < camera.height - 1)
        sources = np.flatnonzero((old > 0) & inside & (nearing < 4))
        moved = old.take(sources) * nearing.take(sources)
        order = np.argsort(moved, kind="stable")  # the nearest point in a pixel is written last
        sources, moved = sources[order], moved[order]
        targets = np.rint(y.take(sources)).astype(int) * camera.width + np.rint(x.take(sources)).astype(int)
        # The two keyframes have measured in some of the same frames, so the old one counts half.
        variance = 2 * nearing.take(sources) ** 4 / self._information.take(sources) + (_MOVE_NOISE * moved) ** 2
        inverse_depth, information = np.zeros_like(old), np.zeros_like(old)
        inverse_depth.put(targets, moved)
        information.put(targets, 1 / variance)
        shared = sure & (inverse_depth > 0)
        ratio = float(np.median(measured[shared] / inverse_depth[shared])) if shared.sum() >= _FEWEST_SHARED else 0.0
        return inverse_depth * ratio, information * (abs(ratio - 1) < _MOST_OFF)
