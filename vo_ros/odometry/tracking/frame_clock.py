"""The time between exposures, without the jitter of stamps that a driver took on arrival."""

#: A USB camera's stamps wander by up to this share of its period, while its shutter keeps perfect time.
_JITTER = 0.35
_LONGEST_MEMORY = 20


class FrameClock:
    """Learns the camera's period, and counts gaps in whole periods."""

    def __init__(self) -> None:
        self._stamp_ns: int | None = None
        self._period_s, self._count, self._clock_s = 0.0, 0, 0.0

    def clock(self, stamp_ns: int) -> float:
        """Return the seconds since the first frame. Only differences between near frames mean anything."""
        if self._stamp_ns is not None:
            gap = (stamp_ns - self._stamp_ns) * 1e-9
            periods = max(1, round(gap / self._period_s)) if self._count else 1
            if abs(gap - periods * self._period_s) > _JITTER * self._period_s:
                periods, self._count = 1, 0
            self._count = min(self._count + 1, _LONGEST_MEMORY)
            self._period_s += (gap / periods - self._period_s) / self._count
            self._clock_s += periods * self._period_s
        self._stamp_ns = stamp_ns
        return self._clock_s
