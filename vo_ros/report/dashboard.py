"""The pipeline at work in one image: tracks, the local map from above, the whole path and the landmark count."""

from collections import deque

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert, transform
from vo_ros.odometry.frame import Estimate, Frame, Landmarks
from vo_ros.report.anchor import Anchor
from vo_ros.report.overlay import CUBE, LANDMARK, draw_label, draw_lines, draw_tracks

_WIDTH, _PANEL_HEIGHT, _PANEL_WIDTH, _TALL = 1280, 320, 400, 660
_PAPER, _INK, _PATH = 28, (225, 225, 225), CUBE
_MAX_PATH_POINTS, _COUNTED_FRAMES = 2000, 200
#: Rows: what is rightward and what is forward in a view from above, for a camera that looks ahead or down.
_AHEAD, _DOWN = np.array([[1.0, 0, 0], [0, 0, 1]]), np.array([[1.0, 0, 0], [0, -1, 0]])


class Dashboard:
    """Draws one image for each frame, always of the same size."""

    def __init__(self, camera: Camera, looks_down: bool, with_cube: bool) -> None:
        self._camera = camera
        self._above = _DOWN if looks_down else _AHEAD
        self._anchor = Anchor(camera) if with_cube else None
        self._wide = camera.width > 2 * camera.height
        zoom = _WIDTH / camera.width if self._wide else _TALL / camera.height
        # Video codecs want even sides.
        self._image_size = max(2, 2 * round(zoom * camera.width / 2)), max(2, 2 * round(zoom * camera.height / 2))
        self._path: list[Array] = []
        self._counts: deque[int] = deque(maxlen=_COUNTED_FRAMES)
        self._reach = 0.0

    def draw(self, frame: Frame, estimate: Estimate, landmarks: Landmarks) -> Array:
        """Return the BGR image of the next frame."""
        image = draw_tracks(frame.image, estimate, self._camera)
        if self._anchor:
            self._anchor.draw(image, estimate, landmarks)
        shrinks = self._image_size[0] < self._camera.width
        image = cv2.resize(image, self._image_size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC)
        if estimate.world_from_camera is not None:
            if len(self._path) == _MAX_PATH_POINTS:
                self._thin_path()
            self._path.append(estimate.world_from_camera[:3, 3].copy())
        self._counts.append(len(landmarks.ids))

        shape = (_PANEL_HEIGHT, _WIDTH) if self._wide else (_TALL, _PANEL_WIDTH)
        strip = np.zeros((*shape, 3), np.uint8)
        local, whole, counts = (part[2:-2, 2:-2] for part in np.array_split(strip, 3, axis=int(self._wide)))
        local[:] = whole[:] = counts[:] = _PAPER
        unit = " m" if estimate.metric else " units"
        self._draw_local_map(local, estimate, landmarks, unit)
        self._draw_path(whole, unit)
        self._draw_counts(counts)
        return np.concatenate([image, strip], axis=int(not self._wide))

    def _thin_path(self) -> None:
        """Keep half as many points, evenly spread along the path."""
        travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(self._path, axis=0), axis=1)))
        kept = np.searchsorted(travelled, np.linspace(0, travelled[-1], _MAX_PATH_POINTS // 2))
        self._path = [self._path[index] for index in kept]

    def _draw_local_map(self, panel: Array, estimate: Estimate, landmarks: Landmarks, unit: str) -> None:
        if estimate.world_from_camera is not None and len(landmarks.points):
            camera_from_world = invert(estimate.world_from_camera)
            points = transform(camera_from_world, landmarks.points) @ self._above.T
            reach = max(float(np.percentile(np.abs(points).max(1), 85)), 1e-6)
            self._reach += (reach - self._reach) * (0.1 if self._reach else 1)
            centre = np.array([0, 0 if self._above is _DOWN else 0.4 * self._reach])
            zoom = len(panel) / (2.6 * self._reach - 3 * centre[1])
            dots = _pixels(panel, points, centre, zoom)
            draw_lines(panel, np.stack([dots, dots], 1), LANDMARK, 2)
            path = transform(camera_from_world, np.array(self._path[-_COUNTED_FRAMES:])) @ self._above.T
            _draw_trail(panel, _pixels(panel, path, centre, zoom), zoom, unit)
        draw_label(panel, "local map from above", _INK)

    def _draw_path(self, panel: Array, unit: str) -> None:
        if self._path:
            path = np.array(self._path) @ self._above.T
            zoom = 0.72 * (panel.shape[1::-1] / np.maximum(np.ptp(path, axis=0), 0.1)).min()
            _draw_trail(panel, _pixels(panel, path, (path.min(0) + path.max(0)) / 2, zoom), zoom, unit)
        draw_label(panel, "whole path", _INK)

    def _draw_counts(self, panel: Array) -> None:
        height, width = panel.shape[:2]
        top = 100 * (max(self._counts) // 100 + 1)
        xs = 44 + np.arange(len(self._counts)) * (width - 54) / _COUNTED_FRAMES
        for level in (0, top // 2, top):
            y = round(height - 14 - level * (height - 56) / top)
            cv2.line(panel, (44, y), (width - 10, y), (70, 70, 70))
            _write(panel, str(level), 6, y + 4)
        ys = height - 14 - np.array(self._counts) * (height - 56) / top
        draw_lines(panel, np.column_stack([xs, ys])[None], LANDMARK, 2)
        draw_label(panel, f"{self._counts[-1]} landmarks", _INK)


def _pixels(panel: Array, plan: Array, centre: Array, zoom: float) -> Array:
    return (plan - centre) * [zoom, -zoom] + np.array(panel.shape[1::-1]) / 2


def _draw_trail(panel: Array, pixels: Array, zoom: float, unit: str) -> None:
    """Draw a path with the camera at its end, and a scale bar for `zoom` pixels to the unit."""
    draw_lines(panel, pixels[None], _PATH, 2)
    draw_lines(panel, pixels[None, [-1, -1]], _INK, 9)
    power = 10 ** np.floor(np.log10(90 / zoom))
    length = max(step * power for step in (1, 2, 5) if step * power * zoom <= 90.001)
    end, y = 10 + round(length * zoom), len(panel) - 12
    cv2.line(panel, (10, y), (end, y), _INK, 2)
    _write(panel, f"{length:g}{unit}", end + 6, y + 4)


def _write(panel: Array, text: str, x: int, y: int) -> None:
    cv2.putText(panel, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.42, _INK, 1, cv2.LINE_AA)
