"""Hold a map's scale to that of a metric network, whose own wavers from image to image."""

import math
from collections import deque

import numpy as np

#: The share by which a network's scale wavers until more is known of it, and at the least.
_FIRST_WAVER, _LEAST_WAVER = 0.07, 0.02
#: The share by which it is off throughout, which no filter removes.
_BIAS = 0.05
#: The share by which a map's scale drifts in a keyframe: with parallax, and when it passes through predictions alone.
_DRIFT, _BLIND_DRIFT = 0.003, 0.03
#: Metres are not claimed, and the map is left alone, while the network wavers by more than this.
_MOST_WAVER = 0.15
_GATE = 3.0


class MetricScale:
    """A Kalman filter on the logarithm of one map's scale."""

    def __init__(self) -> None:
        self._variance = math.inf
        self._left: float | None = None
        self._wavers = deque([_FIRST_WAVER], maxlen=20)

    @property
    def known(self) -> bool:
        """Whether the map's lengths are metres."""
        return self._variance < math.inf and self._waver < _MOST_WAVER

    @property
    def doubt(self) -> float:
        """The standard deviation of the scale, as a share of it."""
        return math.sqrt(self._variance + _BIAS**2)

    def update(self, factor: float, has_parallax: bool) -> float:
        """Take the factor by which one prediction would scale the map, and return the factor to apply."""
        miss = math.log(factor)
        if self._left is not None:  # two misses in a row differ by the network's waver, whatever the map's error
            self._wavers.append(abs(miss - self._left) * math.sqrt(math.pi) / 2)
        self._variance += (_DRIFT if has_parallax else _BLIND_DRIFT) ** 2
        noise = self._waver**2
        if self._waver >= _MOST_WAVER:
            step = 0.0
        elif self._variance == math.inf:
            step, self._variance = miss, noise
        else:
            gain, most = self._variance / (self._variance + noise), _GATE * math.sqrt(self._variance + noise)
            step, self._variance = gain * min(max(miss, -most), most), (1 - gain) * self._variance
        self._left = miss - step
        return math.exp(step)

    @property
    def _waver(self) -> float:
        return max(float(np.mean(self._wavers)), _LEAST_WAVER)
