"""Where the augmented-reality cube stands."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert, make_pose, transform
from vo_ros.odometry.frame import Estimate, Landmarks
from vo_ros.report.overlay import draw_cube

#: The cube's z is the camera's up, and it is turned so that two of its sides show.
_CAMERA_FROM_UPRIGHT = np.array([[12, -5, 0], [0, 0, -13], [5, 12, 0]]) / 13
#: Where in the picture to put it, as shares of the width and height.
_AIM = np.array([0.5, 0.62])


class Anchor:
    """Holds a cube fixed in the world. Once the camera has left it behind, another is put down."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._size = np.array([camera.width, camera.height])
        self.world_from_cube: Array | None = None
        self._side = 0.0

    def draw(self, canvas: Array, estimate: Estimate, landmarks: Landmarks) -> None:
        """Draw the cube on this estimate's picture."""
        if estimate.world_from_camera is None:
            self.world_from_cube = None  # the pose that follows may not join up with the last
            return
        camera_from_world = invert(estimate.world_from_camera)
        cube = None if self.world_from_cube is None else camera_from_world @ self.world_from_cube
        if cube is None or not self._in_view(cube[None, :3, 3], -0.2, 1.5 * self._side)[0]:
            cube = self._place(estimate, camera_from_world, landmarks)
            if cube is None:
                return
            self.world_from_cube = estimate.world_from_camera @ cube
            self._side = 0.14 * cube[2, 3] * self._camera.height / self._camera.fy
        draw_cube(canvas, self._camera, cube, self._side)

    def _place(self, estimate: Estimate, camera_from_world: Array, landmarks: Landmarks) -> "Array | None":
        """Return `camera_from_cube` on the plane, or else upright on a landmark near the middle of the picture."""
        if estimate.world_from_plane is not None:
            plane = camera_from_world @ estimate.world_from_plane
            ray = np.append(self._camera.normalize(self._size * _AIM[None])[0], 1)
            normal = plane[:3, 2]
            return make_pose(plane[:3, :3], ray * (normal @ plane[:3, 3]) / min(normal @ ray, -0.1))
        points = transform(camera_from_world, landmarks.points)
        points = points[self._in_view(points, 0.1, 1e-6)]
        if not len(points):
            return None
        points = points[points[:, 2] <= np.percentile(points[:, 2], 75)]  # the far ones' depth is the least sure
        offsets = np.linalg.norm(self._camera.project(points) / self._size - _AIM, axis=1)
        return make_pose(_CAMERA_FROM_UPRIGHT, points[offsets.argmin()])

    def _in_view(self, points: Array, margin: float, nearest: float) -> Array:
        """Tell which points (N, 3) lie beyond a depth and inside the picture less a share of it on every side."""
        low, high = self._camera.normalize(np.array([[0, 0], self._size], float))
        low, high, depth = low + margin * (high - low), high - margin * (high - low), points[:, 2:]
        return ((depth > nearest) & (points[:, :2] > low * depth) & (points[:, :2] < high * depth)).all(1)
