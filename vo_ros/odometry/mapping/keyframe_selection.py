"""When a frame becomes a keyframe."""

import numpy as np

from vo_ros.geometry.pose import invert
from vo_ros.odometry.mapping.local_map import LocalMap
from vo_ros.odometry.mapping.observations import Observations

#: A keyframe is due when fewer than this share of the last one's tracks are left,
_KEPT_SHARE = 0.62
#: or when the camera has moved by this share of the typical depth.
_BASELINE_SHARE = 0.15


class KeyframeSelector:
    """Compares each frame with the newest keyframe."""

    def __init__(self) -> None:
        self._tracks = 0

    def note(self, tracks: int) -> None:
        """Take the number of tracks with which a new keyframe sets out."""
        self._tracks = tracks

    def due(self, observations: Observations, local_map: LocalMap) -> bool:
        """Whether the frame that made these observations should be the next keyframe."""
        moved = (observations.camera_from_world @ invert(local_map.window[-1].camera_from_world))[:3, 3]
        return bool(
            len(observations.slots) < _KEPT_SHARE * self._tracks
            or np.linalg.norm(moved) * local_map.median_inverse_depth > _BASELINE_SHARE
        )
