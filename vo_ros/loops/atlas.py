"""Every keyframe that loop closure keeps, with its node in the pose graph and its words in the index."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.loops.drift import odometry_variances
from vo_ros.loops.graph import PoseGraph, Priors
from vo_ros.loops.keyframe import MOST_POINTS, Keyframe, view_change
from vo_ros.loops.places import PlaceIndex

_THINNED_SHARE = 0.1
#: How far from a metre the unit of measured depths is taken to be, as a share.
_LEAST_UNIT_SIGMA = 0.001


class Atlas:
    """Keyframes in order of time. Their numbers are the same in the list, the graph and the index."""

    def __init__(self, graph: PoseGraph, most_keyframes: int) -> None:
        self.keyframes: list[Keyframe] = []
        self.graph, self.index = graph, PlaceIndex(most_keyframes * MOST_POINTS)
        #: (3,) the direction of gravity in the map, or zeros.
        self.down = np.zeros(3)
        self._most_keyframes = most_keyframes

    @property
    def full(self) -> bool:
        """Whether the next `add` thins out the old keyframes."""
        return len(self.keyframes) >= self._most_keyframes

    def add(self, keyframe: Keyframe) -> Array:
        """Append the odometry's next keyframe, and return how much it looks like each earlier one (K,)."""
        if self.full:
            self._thin()
        if not self.keyframes:
            self.graph.begin_piece(keyframe.world_from_camera)
        else:
            last = self.keyframes[-1]
            motion = invert(last.world_from_camera) @ keyframe.world_from_camera
            change = float(view_change(motion, last.median_inverse_depth))
            keyframe.travelled = last.travelled + change
            if keyframe.segment != last.segment:
                self.graph.begin_piece(self.graph.poses[-1] @ motion)
            else:
                self.graph.extend(motion, odometry_variances(last, keyframe, change))
        return self.attach(keyframe)

    def attach(self, keyframe: Keyframe) -> Array:
        """Like `add`, for a keyframe whose node the graph has just been given."""
        self.keyframes.append(keyframe)
        return self.index.add(keyframe.descriptors)

    def remove(self, numbers: Array) -> None:
        """Forget keyframes. The others move up."""
        self.graph.remove(numbers)
        self.index.remove(numbers)
        self.keyframes = [self.keyframes[number] for number in np.setdiff1d(np.arange(len(self.keyframes)), numbers)]

    def placed(self) -> Array:
        """Return which keyframes (K,) lie in the map's frame: those that edges tie to the run that began it."""
        return np.array([keyframe.run == 0 for keyframe in self.keyframes], bool)[self.graph.pieces]

    def priors(self) -> Priors:
        """Return what holds the map level and in metres, as far as it ever was."""
        sigmas, placed = np.array([keyframe.unit_sigma for keyframe in self.keyframes]), self.placed()
        information = placed * np.isfinite(sigmas[0]) / np.maximum(sigmas, _LEAST_UNIT_SIGMA) ** 2
        return Priors(information, placed[:, None] * [keyframe.down for keyframe in self.keyframes], self.down)

    def neighbours(self, number: int, reach: int) -> list[int]:
        """Return the keyframes just before and after one, as far as tracking was unbroken."""
        around = range(max(number - reach, 0), min(number + reach + 1, len(self.keyframes)))
        return [n for n in around if n != number and self.keyframes[n].segment == self.keyframes[number].segment]

    def _thin(self) -> None:
        """Drop the old keyframes whose neighbours lie closest together or, failing those, the very oldest."""
        old = self.keyframes[: len(self.keyframes) // 2 + 1]
        wanted = max(1, int(_THINNED_SHARE * len(self.keyframes)))
        travelled, segments = np.array([(keyframe.travelled, keyframe.segment) for keyframe in old]).T
        # Every second one, so that no two neighbours go together, and never the first after a reset.
        spare = np.arange(1, len(old) - 1, 2)
        spare = spare[segments[spare] == segments[spare - 1]]
        gone = np.sort(spare[np.argsort(travelled[spare + 1] - travelled[spare - 1], kind="stable")[:wanted]])
        if 2 * len(gone) < wanted:
            gone = np.arange(wanted)
        self.remove(gone)
