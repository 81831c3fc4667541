"""Frames' stamps as a time that only rises, whatever the camera's clock does. Needs no ROS."""

from collections import deque
from dataclasses import dataclass
from statistics import median_low

import numpy as np

#: One frame this little behind the last is out of order. A second one, or a longer step, is a step of the clock.
_OUT_OF_ORDER_NS = 250_000_000
#: Stamps leap when they gain this much on the frames' arrival, and more than a few periods.
_LEAP_NS, _LEAP_PERIODS = 1_000_000_000, 5
#: A leap may be a gap in a recording that is played fast, so the core sees it. But a clock can be set by decades.
_LONGEST_LEAP_NS = 60_000_000_000
#: The first frames are remembered for good, as a bag that loops comes back to them. The others take turns.
_FIRST, _REMEMBERED = 1000, 20_000
#: /clock and the images travel apart, so they may go back this many frames from each other.
_NEAR_FRAMES = 10


@dataclass(frozen=True)
class Tick:
    """What a frame's stamp means."""

    #: The frame's time for the core. None skips the frame.
    time_ns: int | None
    warning: str = ""
    #: Whether a recording or a simulation has started again.
    replay: bool = False
    #: Whether the time since the last frame is in doubt.
    stepped: bool = False


class Timeline:
    """Tells a live clock that steps, across which the odometry goes on, from a recording that starts again."""

    def __init__(self) -> None:
        self._seen = np.zeros((2, _REMEMBERED), np.int64)
        self._gaps: deque[tuple[int, int]] = deque(maxlen=15)
        self.clear()

    def clear(self) -> None:
        """Take the next frame as the first."""
        self._count = self._stamp_ns = self._arrived_ns = self._offset_ns = self._sim_ns = self._stepped_by_ns = 0
        self._skipped = False
        #: The counts at which the stamps, and simulated time, last went back.
        self._stepped_at: int | None = None
        self._rewound_at: int | None = None
        self._gaps.clear()

    def take(self, stamp_ns: int, arrived_s: float, checksum: int, sim_ns: int | None = None) -> Tick:
        """Judge a frame by its stamp, its arrival on a steady clock, its image's checksum, and any simulated time."""
        gap_ns, arrived_ns = stamp_ns - self._stamp_ns, round(arrived_s * 1e9)
        if sim_ns is not None:
            if sim_ns < self._sim_ns or not sim_ns:  # without /clock, the stamps are all the simulated time there is
                self._rewound_at = self._count
            self._sim_ns = sim_ns
        if not self._count:
            tick = Tick(stamp_ns)
        elif gap_ns == 0 or (-_OUT_OF_ORDER_NS <= gap_ns < 0 and not self._skipped):
            self._skipped, fault = gap_ns < 0, "is out of order" if gap_ns else "repeats"
            return Tick(None, f"frame skipped: its stamp {stamp_ns / 1e9:.3f} {fault}; the driver must stamp each anew")
        else:
            if gap_ns < 0:
                self._stepped_at, self._stepped_by_ns = self._count, -gap_ns
            if self._is_replay(stamp_ns, checksum):
                warning = f"time jumped back by {self._stepped_by_ns / 1e9:.2f} s: starting again from the origin"
                tick = Tick(stamp_ns, warning, replay=True)
                self.clear()
            else:
                tick = self._advance(stamp_ns, gap_ns, arrived_ns - self._arrived_ns)
        slot = self._count if self._count < _FIRST else _FIRST + (self._count - _FIRST) % (_REMEMBERED - _FIRST)
        self._seen[:, slot] = stamp_ns, checksum
        self._count, self._stamp_ns, self._arrived_ns, self._skipped = self._count + 1, stamp_ns, arrived_ns, False
        return tick

    def _is_replay(self, stamp_ns: int, checksum: int) -> bool:
        if self._stepped_at is None:
            return False
        if self._rewound_at is not None and abs(self._rewound_at - self._stepped_at) <= _NEAR_FRAMES:
            return True
        stamps, checksums = self._seen[:, : self._count]
        # A bag's first frames may have been missed. Later on, only the same image tells it from a clock that has
        # caught up with its own earlier stamps.
        known = checksums[stamps == stamp_ns]
        return bool(len(known)) if self._stepped_at == self._count else checksum in known

    def _advance(self, stamp_ns: int, gap_ns: int, waited_ns: int) -> Tick:
        period_ns = median_low(gap for gap, _ in self._gaps) if self._gaps else max(gap_ns, waited_ns, 1)
        if gap_ns < 0:
            elapsed_ns = self._elapsed_ns(period_ns, waited_ns)
            warning = f"the camera's clock stepped back by {(elapsed_ns - gap_ns) / 1e9:.2f} s"
        elif gap_ns - waited_ns > max(_LEAP_NS, _LEAP_PERIODS * period_ns):
            elapsed_ns = min(gap_ns, waited_ns + _LONGEST_LEAP_NS)
            warning = f"the camera's clock stepped ahead by {(gap_ns - period_ns) / 1e9:.2f} s, or frames are missing"
        else:
            self._gaps.append((gap_ns, waited_ns))
            return Tick(stamp_ns + self._offset_ns)
        self._offset_ns += elapsed_ns - gap_ns
        warning += ": odom goes on from its pose; let the clock settle before the driver starts"
        return Tick(stamp_ns + self._offset_ns, warning, stepped=True)

    def _elapsed_ns(self, period_ns: int, waited_ns: int) -> int:
        """The time across a step. The wait tells it if it was long, or if frames have been keeping to their stamps."""
        punctual = all(abs(gap - waited) < period_ns / 2 for gap, waited in self._gaps)
        return period_ns * (max(1, round(waited_ns / period_ns)) if punctual or waited_ns > _LEAP_NS else 1)
