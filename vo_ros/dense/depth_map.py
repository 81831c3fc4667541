"""A finished keyframe."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera


@dataclass(frozen=True, eq=False)
class DepthMap:
    """Lengths are in the trajectory's unit."""

    stamp_ns: int
    #: It has no distortion.
    camera: Camera
    world_from_camera: Array
    #: (H, W) float32 along z, and 0 where it is unknown.
    depth: Array
    #: uint8, grey (H, W) or BGR (H, W, 3).
    image: Array
    metric: bool

    def points(self) -> tuple[Array, Array]:
        """Return the pixels that have a depth, as points (N, 3) in the camera's frame and RGB (N, 3)."""
        rows, columns = np.nonzero(self.depth)
        rays = np.column_stack([self.camera.normalize(np.column_stack([columns, rows])), np.ones(len(rows))])
        shades = self.image[rows, columns]
        colours = shades[:, ::-1] if shades.ndim == 2 else shades[:, None].repeat(3, 1)
        return rays * self.depth[rows, columns, None], colours
