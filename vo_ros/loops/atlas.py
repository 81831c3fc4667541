"""Every keyframe that loop closure keeps, with its node in the pose graph and its words in the index."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import invert
from vo_ros.loops.drift import odometry_variances
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.keyframe import MOST_POINTS, Keyframe, view_change
from vo_ros.loops.places import PlaceIndex

_THINNED_SHARE = 0.1


class Atlas:
    """Keyframes in order of time. Their numbers are the same in the list, the graph and the index."""

    def __init__(self, camera: Camera, graph: PoseGraph, most_keyframes: int) -> None:
        self.keyframes: list[Keyframe] = []
        self.graph, self._index = graph, PlaceIndex(most_keyframes * MOST_POINTS)
        self._camera, self._most_keyframes = camera, most_keyframes

    def add(self, keyframe: Keyframe) -> Array:
        """Append a keyframe, and return how much it looks like each earlier one (K,)."""
        if len(self.keyframes) >= self._most_keyframes:
            self._thin()
        if not self.keyframes:
            self.graph.begin_piece(keyframe.world_from_camera)
        else:
            last = self.keyframes[-1]
            motion = invert(last.world_from_camera) @ keyframe.world_from_camera
            change = float(view_change(motion, last.median_inverse_depth))
            keyframe.travelled = last.travelled + change
            if keyframe.resets != last.resets:
                self.graph.begin_piece(self.graph.poses[-1] @ motion)
            else:
                self.graph.extend(motion, odometry_variances(self._camera, last, keyframe, change))
        self.keyframes.append(keyframe)
        return self._index.add(keyframe.descriptors)

    def neighbours(self, number: int, reach: int) -> list[int]:
        """Return the keyframes just before and after one, as far as tracking was unbroken."""
        around = range(max(number - reach, 0), min(number + reach + 1, len(self.keyframes)))
        return [n for n in around if n != number and self.keyframes[n].resets == self.keyframes[number].resets]

    def _thin(self) -> None:
        """Drop the old keyframes whose neighbours lie closest together or, failing those, the very oldest."""
        old = self.keyframes[: len(self.keyframes) // 2 + 1]
        wanted = max(1, int(_THINNED_SHARE * len(self.keyframes)))
        travelled, resets = np.array([(keyframe.travelled, keyframe.resets) for keyframe in old]).T
        # Every second one, so that no two neighbours go together, and never the first after a reset.
        spare = np.arange(1, len(old) - 1, 2)
        spare = spare[resets[spare] == resets[spare - 1]]
        gone = np.sort(spare[np.argsort(travelled[spare + 1] - travelled[spare - 1], kind="stable")[:wanted]])
        if 2 * len(gone) < wanted:
            gone = np.arange(wanted)
        self.graph.remove(gone)
        self._index.remove(gone)
        self.keyframes = [self.keyframes[number] for number in np.setdiff1d(np.arange(len(self.keyframes)), gone)]
