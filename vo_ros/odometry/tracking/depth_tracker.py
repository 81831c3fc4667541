"""RGB-D's depth as geometry: it links the keyframes, and gives the pose where there are too few corners."""

from collections import deque
from dataclasses import replace

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert, se3_log
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.window.pose_factor import PoseFactor
from vo_ros.odometry.window.surface_factor import Aligned, Surface, coarse_maps

_PIXELS = 160 * 120
#: The scene shows a direction if it pins it to within this share of its distance, or these radians.
_SHOWN = 0.01
#: With less of the keyframe in view than the first share a new one is due, and with less than the second it is lost.
_RENEW_OVERLAP, _LEAST_OVERLAP = 0.6, 0.25
#: Depth and colour are exposed up to this many seconds apart, so in a turn they show other poses.
_SKEW_S = 0.01
_ROUNDS_NEAR, _ROUNDS_FAR = 3, 12


class DepthTracker:
    """For one map."""

    def __init__(self, sensor: Sensor, window_keyframes: int) -> None:
        factor = max(1.0, np.sqrt(sensor.camera.width * sensor.camera.height / _PIXELS))
        sides = (max(32, round(side / factor)) for side in (sensor.camera.width, sensor.camera.height))
        self._sensor, self._camera = sensor, sensor.camera.resized(*sides)
        self._surface: Surface | None = None
        self._rate = 0.0
        #: What ties each keyframe of the window to the one before it.
        self._links: deque[Aligned | None] = deque(maxlen=window_keyframes - 1)
        self._maps: tuple[PreparedFrame, Array] | None = None

    @property
    def inverse_depth(self) -> float:
        """That of the keyframe's typical pixel."""
        return self._surface.inverse_depth if self._surface else 1.0

    def align(self, frame: PreparedFrame, camera_from_keyframe: Array, near: bool) -> Aligned | None:
        """Find a frame's pose against the newest keyframe, from a guess that is good or only rough."""
        if not self._surface or frame.raw.depth is None:
            return None
        found = self._surface.align(self._maps_of(frame), camera_from_keyframe, _ROUNDS_NEAR if near else _ROUNDS_FAR)
        return found if found and found.overlap > _LEAST_OVERLAP else None

    def shows_all(self, information: Array) -> bool:
        """Whether an information matrix (6, 6) pins every direction."""
        sizes = np.repeat([1 / self.inverse_depth, 1.0], 3)
        return bool(np.linalg.eigvalsh(information * np.outer(sizes, sizes))[0] > _SHOWN**-2)

    def is_stale(self, found: Aligned) -> bool:
        """Whether a frame has left so much of the keyframe behind that it should be the next."""
        return found.overlap < _RENEW_OVERLAP

    def add_keyframe(self, frame: PreparedFrame, camera_from_keyframe: "Array | None", rate: float, free: "Array | None") -> None:
        """Take a new keyframe, its pose against the last unless it is the first, its rad/s, and a mask of the image."""
        smear, self._rate = _SKEW_S**2 * (rate**2 + self._rate**2), rate
        if camera_from_keyframe is None:
            self._links.clear()
        else:
            if link := self.align(frame, camera_from_keyframe, True):
                doubt = smear * np.repeat([self.inverse_depth**-2, 1.0], 3)
                link = replace(link, information=np.linalg.solve(np.eye(6) + link.information * doubt, link.information))
            self._links.append(link)
        masks = [mask for mask in (free, self._sensor.mask) if mask is not None]
        size = self._camera.width, self._camera.height
        free = (
            np.minimum.reduce([cv2.resize(mask, size, interpolation=cv2.INTER_AREA) // 255 for mask in masks])
            if masks
            else None
        )
        self._surface = None if frame.raw.depth is None else Surface(self._maps_of(frame), self._camera, free)

    def factor(self, poses: Array) -> PoseFactor:
        """Return the links as a factor on the window's poses (K, 4, 4)."""
        count = len(poses)
        information, gradient = np.zeros((count, 6, count, 6)), np.zeros((count, 6))
        for later, link in zip(range(count - 1, 0, -1), reversed(self._links), strict=False):
            if link is not None:
                motion = poses[later] @ invert(poses[later - 1])
                slopes = np.hstack([-np.eye(6), adjoint(invert(motion))])
                pair, weighted = slice(later - 1, later + 1), slopes.T @ link.information
                information[pair, :, pair] += (weighted @ slopes).reshape(2, 6, 2, 6)
                gradient[pair] += (weighted @ se3_log(invert(link.camera_from_keyframe) @ motion)).reshape(2, 6)
        return PoseFactor(poses, information.reshape(6 * count, -1), gradient.ravel())

    def _maps_of(self, frame: PreparedFrame) -> Array:
        if self._maps is None or self._maps[0] is not frame:
            assert frame.raw.depth is not None
            self._maps = frame, coarse_maps(frame.view.half, frame.raw.depth, self._camera)
        return self._maps[1]


def in_camera(found: Aligned) -> Array:
    """Return the information (6, 6) of a twist on the left of the pose."""
    back = adjoint(invert(found.camera_from_keyframe))
    return back.T @ found.information @ back
