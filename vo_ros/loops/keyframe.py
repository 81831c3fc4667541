"""What loop closure remembers of a frame."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.descriptors import describe_orb
from vo_ros.features.view import View, sample
from vo_ros.geometry.camera import Camera
from vo_ros.odometry.frame import Estimate

MOST_POINTS = 250
_MOST_PIXELS = 130_000
_JPEG_QUALITY = 80
_DISC = np.array([(x, y) for x in range(-12, 13, 4) for y in range(-12, 13, 4) if math.hypot(x, y) < 14], np.float32)


@dataclass(eq=False)
class Keyframe:
    """Lengths are in the odometry's unit at the time, and pixels are those of the small image."""

    stamp_ns: int
    #: As the odometry gave it.
    world_from_camera: Array
    resets: int
    #: In radians per second.
    turn_rate: float
    #: (N,) the tracks' ids, (N, 2) their pixels and (N, 32) their ORB descriptors.
    ids: Array
    pixels: Array
    descriptors: Array
    #: (N,) each, where a weight is 1 / sigma, or 0 if the depth is unknown.
    inverse_depths: Array
    depth_weights: Array
    #: The inverse depth of the typical point.
    median_inverse_depth: float
    #: The small image, compressed.
    jpeg: Array
    #: The length of the path up to here, in the units of `view_change`.
    travelled: float = 0.0
    #: The least `Match.changed` between this view and another place, which only looks the same.
    twin_changed: float = math.inf

    def view(self) -> View:
        """Return the small image, ready for patch alignment."""
        return View.of(cv2.imdecode(self.jpeg, cv2.IMREAD_GRAYSCALE))

    def points(self, camera: Camera) -> Array:
        """Return the points (N, 4) in this camera's frame, as x/z, y/z, 1 and 1/z."""
        rays = camera.normalize(self.pixels.astype(float))
        return np.column_stack([rays, np.ones(len(rays)), self.inverse_depths])


def view_change(motion: Array, median_inverse_depth: float) -> Array:
    """Return how much motions (..., 4, 4) change a view: the distance in typical depths, plus half the angle."""
    cosine = np.trace(motion[..., :3, :3], axis1=-2, axis2=-1) / np.linalg.norm(motion[..., 0, :3], axis=-1) / 2 - 0.5
    return np.linalg.norm(motion[..., :3, 3], axis=-1) * median_inverse_depth + np.arccos(np.clip(cosine, -1, 1)) / 2


def shared_tracks(one: Array, other: Array) -> int:
    """Return how many ids two sets (N,) and (M,) have in common."""
    return len(np.intersect1d(one, other, assume_unique=True))


class Describer:
    """Makes keyframes, from images shrunk by a whole factor."""

    def __init__(self, camera: Camera) -> None:
        width, height = camera.width, camera.height
        self._factor = factor = min(math.ceil(math.sqrt(width * height / _MOST_PIXELS)), min(width, height) // 32)
        cropped = replace(camera, width=width - width % factor, height=height - height % factor)
        #: Of the small image.
        self.camera = cropped.resized(width // factor, height // factor)

    def describe(self, estimate: Estimate) -> Keyframe:
        """Return the keyframe of a tracked frame."""
        snapshot, width, height, factor = estimate.snapshot, self.camera.width, self.camera.height, self._factor
        assert snapshot is not None and estimate.world_from_camera is not None
        cropped = snapshot.image[: height * factor, : width * factor]
        image = cv2.resize(cropped, (width, height), interpolation=cv2.INTER_AREA)
        chosen = np.argsort(snapshot.depth_weights == 0, kind="stable")[:MOST_POINTS]
        pixels = ((estimate.pixels[chosen] + 0.5) / factor - 0.5).astype(np.float32)
        inverse_depths, weights = snapshot.inverse_depths[chosen], snapshot.depth_weights[chosen]
        known = np.sort(inverse_depths[(weights > 0) & (inverse_depths > 0)])
        return Keyframe(
            estimate.stamp_ns,
            estimate.world_from_camera,
            estimate.resets,
            float(np.linalg.norm(estimate.twist[3:])),
            snapshot.ids[chosen],
            pixels,
            describe_orb(image, pixels, _orientations(image, pixels)),
            inverse_depths.astype(np.float32),
            weights.astype(np.float32),
            float(known[len(known) // 2]) if len(known) else 1.0,
            cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1],
        )


def _orientations(image: Array, pixels: Array) -> Array:
    """Return the direction (N,) in degrees in which the image gets brighter around each pixel."""
    discs = sample(cv2.blur(image, (5, 5)), (pixels[:, None] + _DISC).reshape(-1, 2)).reshape(-1, len(_DISC))
    x, y = (discs @ _DISC).T
    return np.degrees(np.arctan2(y, x)) % 360
