"""Motion blur and a rolling shutter: a wider view is drawn at the stamp, and warped by its depth to other instants."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert

_MAX_SAMPLES = 48


@dataclass(frozen=True)
class Shutter:
    """Rows are exposed from the top down. The stamp is the middle of the middle row's exposure."""

    exposure_s: float
    readout_s: float

    def expose(
        self, draw: Callable[[Camera], tuple[Array, "Array | None"]], camera: Camera, poses_at: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Return the image, and the depth at the stamp.

        `draw` gives a camera's image and depth at the stamp, and `poses_at` its poses (N,) seconds after it.
        """
        rows_s = self.readout_s * ((np.arange(camera.height) + 0.5) / camera.height - 0.5)
        camera_from_world = invert(poses_at(np.zeros(1))[0])
        shares = (-0.5, 0.0, 0.5) if self.exposure_s else (0.0,)
        moves = [camera_from_world @ poses_at(rows_s + share * self.exposure_s) for share in shares]
        # The margin holds what a turn, or a step past things a metre away, brings in at the sides.
        reach = max(np.abs(move - np.eye(4)).max() for move in moves)
        margin = min(int(4 * camera.fx * reach) + 2, camera.width // 4)
        width, height = camera.width + 2 * margin, camera.height + 2 * margin
        wide = replace(camera, cx=camera.cx + margin, cy=camera.cy + margin, width=width, height=height)
        image, depth = draw(wide)
        assert depth is not None
        inverse_depth = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
        maps = [_sources(camera, wide, inverse_depth, move) for move in moves]
        return _average(image.astype(np.float32), maps), depth[margin:-margin, margin:-margin].copy()


def _sources(camera: Camera, wide: Camera, inverse_depth: Array, stamp_from_rows: Array) -> Array:
    """Return where (H, W, 2) each pixel lies in the wide view, given a pose (H, 4, 4) for each row."""
    turn = wide.matrix @ stamp_from_rows[:, :3, :3] @ np.linalg.inv(camera.matrix)
    first = turn[..., 1] * np.arange(camera.height)[:, None] + turn[..., 2]
    along, first, step = (
        part.T[..., None].astype(np.float32)
        for part in (turn[..., 0], first, stamp_from_rows[:, :3, 3] @ wide.matrix.T)
    )
    rays = along * np.arange(camera.width, dtype=np.float32) + first
    far = pixels = rays[:2] / np.maximum(rays[2], 1e-3)
    for _ in range(2):
        found = cv2.remap(inverse_depth, *pixels, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        pixels = far + found * (step[:2] - far * step[2])
    return cv2.merge(list(pixels))


def _average(image: Array, maps: list[Array]) -> Array:
    """Return the mean of an image along each pixel's way, from the first map through the middle one to the last."""
    first, middle, last = maps[0], maps[len(maps) // 2], maps[-1]
    count = min(int(cv2.norm(first, last, cv2.NORM_INF)) + 1, _MAX_SAMPLES)
    total = np.zeros(middle.shape[:2], np.float32)
    for share in (2 * np.arange(count) + 1) / count - 1:
        sources = cv2.addWeighted(middle, 1 - abs(share), last if share > 0 else first, abs(share), 0)
        total += cv2.remap(image, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return total / count
