"""What loop closure remembers of a frame."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.descriptors import describe_orb
from vo_ros.features.view import View, sample
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode

MOST_POINTS = 250
#: While a match waits to be confirmed, keyframes come by the clock, this far apart.
URGENT_NS = 95_000_000
_FEWEST_TRACKS = 10
_MOST_PIXELS = 130_000
_JPEG_QUALITY = 80
#: The `view_change` between keyframes.
_SPACING = 0.15
#: How far from a metre a unit that the ground or an IMU gave may be, as a share.
_METRE_SIGMA = 0.03
_DISC = np.array([(x, y) for x in range(-12, 13, 4) for y in range(-12, 13, 4) if math.hypot(x, y) < 14], np.float32)


@dataclass(eq=False)
class Keyframe:
    """Lengths are in the odometry's unit at the time, and pixels are those of the small image."""

    stamp_ns: int
    #: As the odometry gave it.
    world_from_camera: Array
    #: The same for as long as keyframes follow each other by unbroken odometry.
    segment: int
    #: Of the small image.
    camera: Camera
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
    #: Whether the unit is the metre, and how far from one it may have drifted, as a share: 0 with measured depths.
    metric: bool
    unit_sigma: float
    #: (3,) the direction of gravity in this camera, or zeros if no IMU has shown it.
    down: Array
    #: Which of the runs that made a saved map this is from. Run 0 gave the map its frame.
    run: int = 0
    #: The length of the path up to here, in the units of `view_change`.
    travelled: float = 0.0
    #: The least `Match.changed` between this view and another place, which only looks the same.
    twin_changed: float = math.inf

    def view(self) -> View:
        """Return the small image, ready for patch alignment."""
        return View.of(cv2.imdecode(self.jpeg, cv2.IMREAD_GRAYSCALE))

    def points(self) -> Array:
        """Return the points (N, 4) in this camera's frame, as x/z, y/z, 1 and 1/z."""
        rays = self.camera.normalize(self.pixels.astype(float))
        return np.column_stack([rays, np.ones(len(rays)), self.inverse_depths])


def view_change(motion: Array, median_inverse_depth: float) -> Array:
    """Return how much motions (..., 4, 4) change a view: the distance in typical depths, plus half the angle."""
    cosine = np.trace(motion[..., :3, :3], axis1=-2, axis2=-1) / np.linalg.norm(motion[..., 0, :3], axis=-1) / 2 - 0.5
    return np.linalg.norm(motion[..., :3, 3], axis=-1) * median_inverse_depth + np.arccos(np.clip(cosine, -1, 1)) / 2


def shared_tracks(one: Array, other: Array) -> int:
    """Return how many ids two sets (N,) and (M,) have in common."""
    return len(np.intersect1d(one, other, assume_unique=True))


def has_moved_on(last: Keyframe, estimate: Estimate) -> bool:
    """Return whether a tracked frame is fit to be the keyframe after another."""
    snapshot = estimate.snapshot
    assert snapshot is not None and estimate.world_from_camera is not None
    # The odometry's own keyframes have the most tracks and the best poses.
    if not snapshot.is_keyframe:
        return False
    change = view_change(invert(last.world_from_camera) @ estimate.world_from_camera, last.median_inverse_depth)
    return bool(change > _SPACING) or shared_tracks(last.ids, snapshot.ids) < 0.4 * len(last.ids)


def describe_corners(image: Array, pixels: Array) -> Array:
    """Return the ORB descriptors (N, 32) of pixels (N, 2), each turned to where the image gets brighter."""
    return describe_orb(image, pixels, _orientations(image, pixels))


class Describer:
    """Makes keyframes, from shrunk images."""

    def __init__(self, camera: Camera, mode: Mode, config: Config, like: Camera | None = None) -> None:
        """Descriptors and patches have one scale, so images take the focal length of the keyframes they are `like`."""
        width, height = camera.width, camera.height
        factor = min(math.ceil(math.sqrt(width * height / _MOST_PIXELS)), min(width, height) // 32)
        self._cropped = replace(camera, width=width - width % factor, height=height - height % factor)
        self._camera = self._cropped.resized(width // factor, height // factor)
        if like is not None and abs(math.log(like.fx / self._camera.fx)) > 0.05:
            zoom = min(like.fx / camera.fx, math.sqrt(4 * _MOST_PIXELS / (width * height)))
            zoom = max(zoom, 32 / min(width, height))
            self._cropped, self._camera = camera, camera.resized(round(zoom * width), round(zoom * height))
        self._has_depths, self._has_ground = mode != "mono", config.camera_height > 0
        self._tracked: Estimate | None = None

    def usable(self, estimate: Estimate) -> Estimate | None:
        """Return the odometry's next estimate with a snapshot, or None if it can be no keyframe."""
        before = self._tracked
        if estimate.state == "tracking" and estimate.snapshot is None and before and before.resets == estimate.resets:
            # An image that repeats the last is not tracked again. A still, simulated camera gives nothing else.
            return replace(before, stamp_ns=estimate.stamp_ns, twist=estimate.twist)
        # RGB-D may track by depth alone. Until the ground has given mono its scale, lengths are about to change.
        has_tracks = estimate.snapshot is not None and len(estimate.snapshot.ids) >= _FEWEST_TRACKS
        self._tracked = estimate if has_tracks and (estimate.metric or not self._has_ground) else None
        return self._tracked

    def describe(self, estimate: Estimate) -> Keyframe:
        """Return the keyframe of a tracked frame."""
        snapshot, camera, cropped = estimate.snapshot, self._camera, self._cropped
        assert snapshot is not None and estimate.world_from_camera is not None
        size, shrink = (camera.width, camera.height), (cropped.width / camera.width, cropped.height / camera.height)
        method = cv2.INTER_AREA if shrink[0] >= 1 else cv2.INTER_CUBIC
        image = cv2.resize(snapshot.image[: cropped.height, : cropped.width], size, interpolation=method)
        chosen = np.argsort(snapshot.depth_weights == 0, kind="stable")[:MOST_POINTS]
        pixels = ((estimate.pixels[chosen] + 0.5) / shrink - 0.5).astype(np.float32)
        down = np.zeros(3) if estimate.gravity is None else estimate.gravity / np.linalg.norm(estimate.gravity)
        held = estimate.metric and (self._has_ground or estimate.gravity is not None)
        inverse_depths, weights = snapshot.inverse_depths[chosen], snapshot.depth_weights[chosen]
        known = np.sort(inverse_depths[(weights > 0) & (inverse_depths > 0)])
        return Keyframe(
            estimate.stamp_ns,
            estimate.world_from_camera,
            estimate.resets,
            camera,
            float(np.linalg.norm(estimate.twist[3:])),
            snapshot.ids[chosen],
            pixels,
            describe_corners(image, pixels),
            inverse_depths.astype(np.float32),
            weights.astype(np.float32),
            float(known[len(known) // 2]) if len(known) else 1.0,
            cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1],
            bool(estimate.metric),
            0.0 if self._has_depths else _METRE_SIGMA if held else math.inf,
            down @ estimate.world_from_camera[:3, :3],
        )


def _orientations(image: Array, pixels: Array) -> Array:
    """Return the direction (N,) in degrees in which the image gets brighter around each pixel."""
    discs = sample(cv2.blur(image, (5, 5)), (pixels[:, None] + _DISC).reshape(-1, 2)).reshape(-1, len(_DISC))
    x, y = (discs @ _DISC).T
    return np.degrees(np.arctan2(y, x)) % 360
