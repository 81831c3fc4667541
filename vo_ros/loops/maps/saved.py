"""A map as it passes from one run to the next."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.keyframe import Keyframe

#: A landmark is a point whose distance is known to within one part in this many.
_LEAST_CLARITY = 5.0


@dataclass(frozen=True, eq=False)
class SavedMap:
    """At least one keyframe, with the pose graph. Nothing changes it, so another thread may write it out."""

    keyframes: list[Keyframe]
    #: (K, 4, 4) `map_from_camera`, as similarities from each keyframe's unit of length.
    poses: Array
    #: Of `graph.edge_type(7)`.
    edges: Array
    #: (3,) the direction of gravity in the map, or zeros.
    down: Array
    #: Takes the poses to ROS's `map` frame. None until a node has saved the map.
    ros_from_map: "Array | None" = None

    @property
    def metric(self) -> bool:
        """Whether the map's unit is the metre."""
        return self.keyframes[0].metric

    def placed(self) -> Array:
        """Return which keyframes (K,) lie in the map's frame. The others have not been tied to it yet."""
        graph = PoseGraph(True)
        graph.restore(self.poses, self.edges)
        return np.array([keyframe.run == 0 for keyframe in self.keyframes])[graph.pieces]

    def landmarks(self, most: int | None = None) -> tuple[Array, Array]:
        """Return the points (N, 3) in the map's frame, and for each a keyframe's number and a row of it (N, 2).

        With `most`, they are an even sample of at most that many.
        """
        ids, points, sources = [], [], []
        for number in np.flatnonzero(self.placed())[::-1]:  # of a track's depths, the last is the best
            keyframe = self.keyframes[number]
            rows = np.flatnonzero(keyframe.inverse_depths * keyframe.depth_weights > _LEAST_CLARITY)
            lifted = keyframe.points()[rows] @ self.poses[number].T
            ids.append(keyframe.ids[rows])
            points.append(lifted[:, :3] / lifted[:, 3:])
            sources.append(np.column_stack([np.full(len(rows), number), rows]))
        chosen = np.sort(np.unique(np.concatenate(ids), return_index=True)[1])
        chosen = chosen[:: 1 + (len(chosen) - 1) // most if most and len(chosen) else 1]
        return np.concatenate(points)[chosen], np.concatenate(sources)[chosen]
