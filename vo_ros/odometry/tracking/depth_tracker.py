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
_FASTEST_LINK = 0.6
#: No link is surer than this share of the scene's distance, or these radians, for each metre of that distance.
_FLOOR = 0.0002
#: Depth and tracks may differ by this share of the distance, or these radians, and by this share of the step.
_APART, _APART_SHARE = 0.02, 0.15
#: While corners are scarce, new ones are looked for after this many frames at the latest.
_PATIENCE = 10
_ROUNDS_NEAR, _ROUNDS_FAR = 2, 12


class _Keyframe:
    """A keyframe's coarse maps and its rad/s. Its surface is made only if it is needed."""

    def __init__(self, maps: Array, camera: Camera, rate: float) -> None:
        self.maps, self.rate, self._camera = maps, rate, camera

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.maps, self._camera)


class DepthTracker:
    """For one map."""

    def __init__(self, sensor: Sensor, window_keyframes: int) -> None:
        factor = max(1.0, np.sqrt(sensor.camera.width * sensor.camera.height / _PIXELS))
        sides = (max(32, round(side / factor)) for side in (sensor.camera.width, sensor.camera.height))
        self._sensor, self._camera = sensor, sensor.camera.resized(*sides)
        self._keyframe: _Keyframe | None = None
        self._hidden: Array | None = None
        #: Whether the last frame that was constrained has left so much behind that it should be a keyframe.
        self.is_stale, self._needed = False, 0
        #: What ties each keyframe of the window to the one before it.
        self._links: deque[Aligned | None] = deque(maxlen=window_keyframes - 1)

    @property
    def inverse_depth(self) -> float:
        """That of the keyframe's typical pixel."""
        return self._keyframe.surface.inverse_depth if self._keyframe else 1.0

    def constrain(self, frame: PreparedFrame, keyframe_from_world: Array, guess: Array) -> Constraint | None:
        """Return what the depth says of a frame's `camera_from_world`, near a guess."""
        if not frame.view.half.any():  # not even noise: the camera is covered or dead, and so may its depth be
            return None
        found = self._align(self._maps(frame), guess @ invert(keyframe_from_world), _ROUNDS_FAR)
        if found is None:
            return None
        self._needed += 1
        self.is_stale = found.overlap < _RENEW_OVERLAP or self._needed >= _PATIENCE
        back = adjoint(invert(found.camera_from_keyframe))
        return Constraint(
            found.camera_from_keyframe @ keyframe_from_world, back.T @ found.information @ back / _CALIBRATION
        )

    def agrees(self, by_depth: Array, by_tracks: Array) -> bool:
        """Whether two poses against the keyframe are alike. If not, the surfaces are more likely of a moving thing."""
        apart, step = (
            np.linalg.norm(se3_log(each).reshape(2, 3), axis=1) for each in (by_depth @ invert(by_tracks), by_tracks)
        )
        return bool((apart < _APART_SHARE * step + _APART / np.array([self.inverse_depth, 1.0])).all())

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
        maps, link = self._maps(frame), None
        if camera_from_keyframe is None:
            self._links.clear()
        elif self._keyframe and (max(rate, self._keyframe.rate) < _FASTEST_LINK or self._needed):
            link = self._align(maps, camera_from_keyframe, _ROUNDS_NEAR)
            link = link if link and self.agrees(link.camera_from_keyframe, camera_from_keyframe) else None
        if link and self._keyframe:
            variance = _SKEW_S**2 * (rate**2 + self._keyframe.rate**2) + (_FLOOR / self.inverse_depth) ** 2
            doubt = variance * np.repeat([self.inverse_depth**-2, 1.0], 3)
            link = replace(link, information=np.linalg.solve(np.eye(6) + link.information * doubt, link.information))
        self._links.append(link)
        self._keyframe = None if maps is None else _Keyframe(maps, self._camera, rate)
        self.is_stale, self._needed = False, 0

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

    def _maps(self, frame: PreparedFrame) -> "Array | None":
        if frame.raw.depth is None:
            return None
        maps = coarse_maps(frame.view.half, frame.raw.depth, self._camera)
        if self._hidden is not None:
            maps[:, self._hidden] = np.nan
        return maps

    def _align(self, maps: "Array | None", camera_from_keyframe: Array, rounds: int) -> Aligned | None:
        if self._keyframe is None or maps is None or not len(self._keyframe.surface):
            return None
        found = self._keyframe.surface.align(maps, camera_from_keyframe, rounds)
        return found if found and found.overlap > _LEAST_OVERLAP else None
