"""The depth maps of a run as one cloud, thinned on a voxel grid."""

from collections.abc import Callable

import numpy as np

from vo_ros.arrays import Array
from vo_ros.dense.depth_map import DepthMap
from vo_ros.geometry.pose import invert, transform

MOST_POINTS = 1_500_000
#: A voxel starts as this share of the first map's median depth, and grows by this factor whenever the cloud is full.
_FIRST_VOXEL, _GROWTH = 1 / 150, 1.4
#: Beyond this many median depths a pixel is wider than a few voxels, and would only smear the cloud.
_FARTHEST = 3.0
_POINT = np.dtype([("position", "f4", 3), ("colour", "u1", 3), ("keyframe", "i4")])


def one_per_voxel(points: Array, side: float) -> Array:
    """Return the indices, in order, of the first of the points (N, 3) in each voxel."""
    keys = np.zeros(len(points), np.int64)
    for axis in points.T:  # 21 bits for each axis: voxels that share a key are two million voxels apart
        keys = keys << 21 | np.floor(axis / side).astype(np.int64) & (1 << 21) - 1
    return np.sort(np.unique(keys, return_index=True)[1])


class Cloud:
    """Each point remembers its keyframe, and follows it when loops move the keyframes."""

    def __init__(self, most_points: int = MOST_POINTS) -> None:
        self.voxel, self._most_points = 0.0, most_points
        self._parts: list[Array] = []
        self._count, self._metric = 0, False
        self._stamps_ns: list[int] = []
        self._poses: list[Array] = []

    def add(self, depth_map: DepthMap) -> None:
        """Take a finished keyframe. The first in metres replaces those before it, whose unit was another."""
        if depth_map.metric and not self._metric:
            self._parts, self._count, self.voxel, self._metric = [], 0, 0.0, True
        points, colours = depth_map.points()
        median = float(np.median(points[:, 2]))
        self.voxel = self.voxel or _FIRST_VOXEL * median
        near = points[:, 2] < _FARTHEST * median
        points, colours = transform(depth_map.world_from_camera, points[near]), colours[near]
        kept = one_per_voxel(points, self.voxel)
        part = np.zeros(len(kept), _POINT)
        part["position"], part["colour"], part["keyframe"] = points[kept], colours[kept], len(self._poses)
        self._parts.append(part)
        self._count += len(part)
        self._stamps_ns.append(depth_map.stamp_ns)
        self._poses.append(depth_map.world_from_camera)
        if self._count > self._most_points:
            self._thin()

    def points(self, correct: Callable[[Array, Array], Array] | None = None) -> tuple[Array, Array]:
        """Return positions (N, 3) and RGB (N, 3).

        `correct` takes the keyframes' stamps (K,) and poses (K, 4, 4) to better poses, which may also scale.
        """
        cloud = np.concatenate([np.zeros(0, _POINT), *self._parts])
        if correct is not None and len(cloud):
            poses = np.array(self._poses)
            moves = correct(np.array(self._stamps_ns), poses) @ invert(poses)
            starts = np.searchsorted(cloud["keyframe"], np.arange(1, len(moves)))
            for move, positions in zip(moves, np.split(cloud["position"], starts), strict=True):
                positions[:] = transform(move, positions)
        cloud = cloud[one_per_voxel(cloud["position"], self.voxel)]
        return cloud["position"], cloud["colour"]

    def _thin(self) -> None:
        cloud, self._parts = np.concatenate(self._parts), []
        while len(cloud := cloud[one_per_voxel(cloud["position"], self.voxel)]) > 0.7 * self._most_points:
            self.voxel *= _GROWTH
        self._parts, self._count = [cloud], len(cloud)
