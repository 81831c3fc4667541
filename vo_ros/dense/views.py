"""Images without lens distortion, posed against their keyframe."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.batches import TrackedFrame
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert
from vo_ros.geometry.refine import refine_pose

_MOST_PIXELS = 500_000
_FEWEST_TRACKS = 20
_TRACK_NOISE_PX = 0.3


class Lens:
    """Takes a camera's images to `pinhole`: the same intrinsics, no distortion, and at most half a megapixel."""

    def __init__(self, camera: Camera) -> None:
        factor = math.ceil(math.sqrt(camera.width * camera.height / _MOST_PIXELS))
        self.camera = camera
        small = camera.resized(max(32, camera.width // factor), max(32, camera.height // factor))
        self.pinhole = replace(small, model="plumb_bob", distortion=())
        self._size, self._map = (small.width, small.height), None
        if camera.distorted:
            grid = np.indices(self._size, dtype=float).T
            sources = small.pixels(self.pinhole.normalize(grid.reshape(-1, 2)))
            self._map = sources.reshape(grid.shape).astype(np.float32)

    def undistort(self, image: Array, nearest: bool = False) -> Array:
        """Return an image of the camera's view, of any size, as `pinhole` sees it. What it does not show is 0."""
        if image.shape[1::-1] != self._size:
            image = cv2.resize(image, self._size, interpolation=cv2.INTER_NEAREST_EXACT if nearest else cv2.INTER_AREA)
        if self._map is None:
            return image
        return cv2.remap(image, self._map, None, cv2.INTER_NEAREST if nearest else cv2.INTER_LINEAR)

    def grey(self, image: Array) -> Array:
        """Return an image undistorted, as float32, and smoothed so that bilinear samples are faithful."""
        return cv2.GaussianBlur(self.undistort(image).astype(np.float32), (3, 3), 0.7)

    def inverse_depth(self, depth: Array) -> Array:
        """Return a depth image undistorted and inverted, with 0 where it is unknown."""
        depth = self.undistort(depth.astype(np.float32), nearest=True)
        return np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0.02)


@dataclass(frozen=True, eq=False)
class PosedImage:
    """Another view of what a keyframe shows."""

    image: Array
    camera: Camera
    view_from_keyframe: Array
    #: Whether it was taken at the keyframe's instant, and so cannot tell what moves.
    simultaneous: bool = False

    def projection(self, keyframe: Camera) -> tuple[Array, Array]:
        """Return H (3, 3) and e (3,). A keyframe's pixel p with inverse depth r lies at H p + r e, homogeneous."""
        projection = self.camera.matrix @ self.view_from_keyframe[:3]
        return projection[:, :3] @ np.linalg.inv(keyframe.matrix), projection[:, 3]

    def project(self, keyframe: Camera, inverse_depth: Array) -> tuple[Array, Array, Array]:
        """Return x and y (H, W) of the keyframe's pixels in this view, and their depth before over their depth here."""
        columns, rows = (np.arange(count, dtype=np.float32) for count in (keyframe.width, keyframe.height))
        homography, epipole = self.projection(keyframe)
        x, y, z = (
            cv2.scaleAdd(inverse_depth, shift, a * columns + (b * rows + c)[:, None])
            for (a, b, c), shift in zip(homography.tolist(), epipole.tolist(), strict=True)
        )
        nearing = 1 / np.maximum(z, 1e-3)
        return x * nearing, y * nearing, nearing


def relative_pose(keyframe: TrackedFrame, other: TrackedFrame, camera: Camera) -> Array:
    """Return `other_from_keyframe`, fitted to the keyframe's landmarks, as the map moves and is rescaled in between."""
    guess, snapshot = invert(other.world_from_camera) @ keyframe.world_from_camera, keyframe.snapshot
    known = np.flatnonzero(snapshot.depth_weights > 0)
    _, ours, theirs = np.intersect1d(snapshot.ids[known], other.snapshot.ids, return_indices=True)
    if len(ours) < _FEWEST_TRACKS:
        return guess
    ours = known[ours]
    points = np.column_stack(
        [camera.normalize(keyframe.pixels[ours]), np.ones(len(ours)), snapshot.inverse_depths[ours]]
    )
    sigma = np.hypot(_TRACK_NOISE_PX / camera.fx, np.linalg.norm(guess[:3, 3]) / snapshot.depth_weights[ours])
    return refine_pose(guess, points, camera.normalize(other.pixels[theirs]), sigma).camera_from_world


def window_mean(image: Array, side: int) -> Array:
    """Return the mean over a square about each pixel."""
    return cv2.blur(image, (side, side))
