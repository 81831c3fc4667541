"""Where the augmented-reality cube stands."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert, make_pose, transform
from vo_ros.odometry.frame import Estimate, Landmarks
from vo_ros.report.overlay import draw_axes, draw_cube

#: The cube's z is the camera's up, and it is turned so that two of its sides show.
_CAMERA_FROM_UPRIGHT = np.array([[12, -5, 0], [0, 0, -13], [5, 12, 0]]) / 13
#: Where in the image to put it, as shares of the width and height.
_AIM = np.array([0.5, 0.62])


class Anchor:
    """Holds a cube fixed in the scene. Once the camera has left it behind, another is put down."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._size = np.array([camera.width, camera.height])
        #: The scene is the plane in planar mode, so that the cube stays on it as its tilt is learnt, or else the world.
        self.scene_from_cube: Array | None = None
        self._side, self._resets = 0.0, 0

    def draw(self, canvas: Array, estimate: Estimate, landmarks: Landmarks) -> None:
        """Draw the cube on this estimate's image."""
        if estimate.resets != self._resets:  # the new map need not join up with the last
            self.scene_from_cube, self._resets = None, estimate.resets
        if estimate.state != "tracking" or estimate.world_from_camera is None:
            return
        plane = estimate.world_from_plane
        from_scene = invert(estimate.world_from_camera) @ (np.eye(4) if plane is None else plane)
        cube = None if self.scene_from_cube is None else from_scene @ self.scene_from_cube
        if cube is None or not self._in_view(cube[None, :3, 3], -0.2, 1.5 * self._side)[0]:
            cube = self._on_landmark(from_scene, landmarks) if plane is None else self._on_plane(from_scene)
            if cube is None:
                return
            self.scene_from_cube = invert(from_scene) @ cube
            self._side = 0.14 * cube[2, 3] * self._camera.height / self._camera.fy
        draw_cube(canvas, self._camera, cube, self._side)
        if plane is None:  # a plane has its own axes in the image
            draw_axes(canvas, self._camera, cube, 1.4 * self._side)

    def _on_plane(self, camera_from_plane: Array) -> Array:
        """Return `camera_from_cube` on the plane, near the middle of the image."""
        ray, normal = np.append(self._camera.normalize(self._size * _AIM[None])[0], 1), camera_from_plane[:3, 2]
        return make_pose(camera_from_plane[:3, :3], ray * (normal @ camera_from_plane[:3, 3]) / min(normal @ ray, -0.1))

    def _on_landmark(self, camera_from_world: Array, landmarks: Landmarks) -> "Array | None":
        """Return `camera_from_cube` upright on a landmark, near the middle of the image."""
        points = transform(camera_from_world, landmarks.points)
        points = points[self._in_view(points, 0.1, 1e-6)]
        if not len(points):
            return None
        points = points[points[:, 2] <= np.percentile(points[:, 2], 75)]  # the far ones' depth is the least sure
        offsets = np.linalg.norm(self._camera.project(points) / self._size - _AIM, axis=1)
        return make_pose(_CAMERA_FROM_UPRIGHT, points[offsets.argmin()])

    def _in_view(self, points: Array, margin: float, nearest: float) -> Array:
        """Tell which points (N, 3) lie beyond a depth and inside the image less a share of it on every side."""
        low, high = self._camera.normalize(np.array([[0, 0], self._size], float))
        low, high, depth = low + margin * (high - low), high - margin * (high - low), points[:, 2:]
        return ((depth > nearest) & (points[:, :2] > low * depth) & (points[:, :2] < high * depth)).all(1)
