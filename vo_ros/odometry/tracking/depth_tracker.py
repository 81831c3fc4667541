"""RGB-D's depth as geometry: it links the keyframes, and gives the pose where there are too few corners."""

from collections import deque
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import adjoint, invert, se3_log
from vo_ros.odometry.estimator import Constraint
from vo_ros.odometry.sensor import PreparedFrame, Sensor
from vo_ros.odometry.window.pose_factor import PoseFactor
from vo_ros.odometry.window.surface_factor import Aligned, Surface, coarse_maps

_PIXELS = 160 * 120
#: The scene shows a direction if it pins it to within this share of its distance, or these radians.
_SHOWN = 0.01
#: With less of the keyframe in view than the first share a new one is due, and with less than the second it is lost.
_RENEW_OVERLAP, _LEAST_OVERLAP = 0.6, 0.25
#: Depth and colour are not exposed together, so a link is doubted by as much as the camera turns in this long.
_SKEW_S = 0.001
#: A depth camera's errors are alike over wide areas, so a frame's own pose is this many times less sure than it seems.
_CALIBRATION = 30.0
#: Beyond these rad/s a link is not worth its time, while there are tracks.
_FASTEST_LINK = 0.8
_ROUNDS_NEAR, _ROUNDS_FAR = 3, 12


class _Coarse:
    """A frame's coarse maps and surface, which are made only if they are needed."""

    def __init__(self, frame: PreparedFrame, camera: Camera, rate: float = 0.0) -> None:
        self.frame, self.rate, self._camera = frame, rate, camera

    @cached_property
    def maps(self) -> Array:
        assert self.frame.raw.depth is not None
        return coarse_maps(self.frame.view.half, self.frame.raw.depth, self._camera)

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.maps, self._camera)


class DepthTracker:
    """For one map."""

    def __init__(self, sensor: Sensor, window_keyframes: int) -> None:
        factor = max(1.0, np.sqrt(sensor.camera.width * sensor.camera.height / _PIXELS))
        sides = (max(32, round(side / factor)) for side in (sensor.camera.width, sensor.camera.height))
        self._sensor, self._camera = sensor, sensor.camera.resized(*sides)
        self._keyframe: _Coarse | None = None
        self._hidden: Array | None = None
        #: Whether the last frame that was constrained has left so much behind that it should be a keyframe.
        self.is_stale = self._needed = False
        #: What ties each keyframe of the window to the one before it.
        self._links: deque[Aligned | None] = deque(maxlen=window_keyframes - 1)

    @property
    def inverse_depth(self) -> float:
        """That of the keyframe's typical pixel."""
        return self._keyframe.surface.inverse_depth if self._keyframe else 1.0

    def constrain(self, frame: PreparedFrame, keyframe_from_world: Array, guess: Array) -> Constraint | None:
        """Return what the depth says of a frame's `camera_from_world`, near a guess."""
        if (
            found := self._align(_Coarse(frame, self._camera), guess @ invert(keyframe_from_world), _ROUNDS_FAR)
        ) is None:
            return None
        self.is_stale, self._needed = found.overlap < _RENEW_OVERLAP, True
        back = adjoint(invert(found.camera_from_keyframe))
        return Constraint(
            found.camera_from_keyframe @ keyframe_from_world, back.T @ found.information @ back / _CALIBRATION
        )

    def suffices(self, keyframe: PreparedFrame) -> bool:
        """Whether the newest keyframe's surfaces and edges would pin a pose without any corner."""
        found = self.constrain(keyframe, np.eye(4), np.eye(4))
        return found is not None and self.shows_all(found.information)

    def shows_all(self, information: Array) -> bool:
        """Whether an information matrix (6, 6) pins every direction."""
        sizes = np.repeat([1 / self.inverse_depth, 1.0], 3)
        return bool(np.linalg.eigvalsh(information * np.outer(sizes, sizes))[0] > _SHOWN**-2)

    def add_keyframe(
        self, frame: PreparedFrame, camera_from_keyframe: "Array | None", rate: float, free: "Array | None"
    ) -> None:
        """Take a new keyframe, its pose against the last unless it is the first, its rad/s, and a mask of the image."""
        if masks := [mask for mask in (free, self._sensor.mask) if mask is not None]:
            small = cv2.resize(
                np.minimum.reduce(masks), (self._camera.width, self._camera.height), interpolation=cv2.INTER_AREA
            )
            self._hidden = cv2.erode(small, np.ones((7, 7), np.uint8)) == 0
        else:
            self._hidden = None
        new, link = _Coarse(frame, self._camera, rate), None
        if camera_from_keyframe is None:
            self._links.clear()
        elif self._keyframe and (max(rate, self._keyframe.rate) < _FASTEST_LINK or self._needed):
            link = self._align(new, camera_from_keyframe, _ROUNDS_NEAR)
        if link and self._keyframe:
            doubt = _SKEW_S**2 * (rate**2 + self._keyframe.rate**2) * np.repeat([self.inverse_depth**-2, 1.0], 3)
            link = replace(link, information=np.linalg.solve(np.eye(6) + link.information * doubt, link.information))
        self._links.append(link)
        self._keyframe, self.is_stale, self._needed = None if frame.raw.depth is None else new, False, False

    def factors(self, poses: Array) -> list[PoseFactor]:
        """Return the links, if there are any, as a factor on the window's poses (K, 4, 4)."""
        if not any(self._links):
            return []
        count = len(poses)
        information, gradient = np.zeros((count, 6, count, 6)), np.zeros((count, 6))
        for later, link in zip(range(count - 1, 0, -1), reversed(self._links), strict=False):
            if link is not None:
                motion = poses[later] @ invert(poses[later - 1])
                slopes = np.hstack([-np.eye(6), adjoint(invert(motion))])
                pair, weighted = slice(later - 1, later + 1), slopes.T @ link.information
                information[pair, :, pair] += (weighted @ slopes).reshape(2, 6, 2, 6)
                gradient[pair] += (weighted @ se3_log(invert(link.camera_from_keyframe) @ motion)).reshape(2, 6)
        return [PoseFactor(poses, information.reshape(6 * count, -1), gradient.ravel())]

    def _align(self, current: _Coarse, camera_from_keyframe: Array, rounds: int) -> Aligned | None:
        if self._keyframe is None or current.frame.raw.depth is None or not len(self._keyframe.surface):
            return None
        if self._hidden is not None:
            current.maps[:, self._hidden] = np.nan
        found = self._keyframe.surface.align(current.maps, camera_from_keyframe, rounds)
        return found if found and found.overlap > _LEAST_OVERLAP else None
