"""The check for causes that nobody foresaw: evidence that should agree, and does not."""

from collections import deque

import numpy as np

from vo_ros.arrays import Array
from vo_ros.odometry.mapping.observations import Observations

_IMAGE = (
    "parts of the image disagree about the motion, so the covariance is widened; "
    "look for large things that move, reflections, vibration or a wrong calibration"
)
_DEPTH = (
    "the depths disagree with the motion, so the covariance is widened; "
    "check that both inputs are of one instant, and that depth is in metres and registered to the image"
)
#: The median over so many frames of the share of matches that contradict the pose. Blurred, quick turns reach 0.23.
_FRAMES, _MOST_OUTLIERS = 15, 0.33
#: The median over so many keyframes of how far landmarks' depths miss: as a share of the scene's, and in sigmas.
_KEYFRAMES, _MOST_MISS, _MOST_SIGMAS = 5, 0.04, 3.5
_FEWEST_DEPTHS = 10
_DOUBT = 0.2


class Agreement:
    """For one map."""

    def __init__(self) -> None:
        self._outliers: deque[float] = deque([0.0] * _FRAMES, _FRAMES)
        self._depth_misses: deque[float] = deque([0.0] * _KEYFRAMES, _KEYFRAMES)
        self.warning = ""

    @property
    def doubt(self) -> float:
        """See `Measurement.doubt`."""
        return _DOUBT if self.warning else 0.0

    def add_frame(self, outlier_share: float) -> None:
        """Take the share of a frame's matches that contradict its pose."""
        self._outliers.append(outlier_share)
        depths, image = sorted(self._depth_misses)[_KEYFRAMES // 2], sorted(self._outliers)[_FRAMES // 2]
        self.warning = _DEPTH if depths > 1 else _IMAGE if image > _MOST_OUTLIERS else ""

    def add_depths(self, keyframe: Observations, expected: Array, scene: float) -> None:
        """Take a keyframe, the inverse depths (N,) that the map expects there or NaN, and the scene's median one."""
        both = (keyframe.sqrt_info[3] > 0) & ~np.isnan(expected)
        if both.sum() >= _FEWEST_DEPTHS:
            misses = np.abs(keyframe.observed[2, both] - expected[both])
            excess = misses * np.minimum(1 / (_MOST_MISS * scene), keyframe.sqrt_info[3, both] / _MOST_SIGMAS)
            self._depth_misses.append(float(np.sort(excess)[len(excess) // 2]))
