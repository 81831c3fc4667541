"""The IMU's recent samples, without the ones that cannot be used."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError

#: Samples are kept for this long, and no more than so many however they are stamped.
_MEMORY_S, _MOST = 15.0, 100_000
#: Samples that lie further apart than this many usual periods, and than this many seconds, have a gap between them.
_GAP_PERIODS, _GAP_S = 3.5, 0.025
#: No gyroscope or accelerometer has a smaller range than this, in rad/s and m/s^2.
_LEAST_RANGE = np.repeat([0.5, 12.0], 3)
#: A reading beyond this is as useless as a NaN, in any unit.
_ABSURD = 1e5


@dataclass(frozen=True, eq=False)
class Span:
    """The readings between two instants, in M steps."""

    #: (M,) each step's length.
    seconds: Array
    #: (M, 6) each step's mean angular velocity and acceleration.
    readings: Array
    #: For how long of that there were no samples, so that the readings are guessed.
    missing_s: float


class Samples:
    """Times are seconds since `origin_ns`, on the IMU's clock. Samples beyond the horizon do not count yet."""

    def __init__(self) -> None:
        self.origin_ns: int | None = None
        #: Whether any sample has come at all, and the times of the newest that held a NaN or were saturated.
        self.any_came, self.invalid_s, self.saturated_s = False, -np.inf, -np.inf
        self.times, self.readings = np.zeros(0), np.zeros((0, 6))
        self._waiting_ns, self._waiting = np.zeros(0, np.int64), np.zeros((0, 6))
        self._newest, self._newest_s, self._peaks, self.gap_s = np.full(6, np.nan), -np.inf, np.zeros(6), _GAP_S

    def add(self, stamps_ns: Array, angular_velocity: Array, acceleration: Array) -> None:
        """Take samples (N,), (N, 3) and (N, 3)."""
        stamps_ns = np.atleast_1d(np.asarray(stamps_ns, np.int64))
        parts = [np.atleast_2d(np.asarray(each, float)) for each in (angular_velocity, acceleration)]
        if not stamps_ns.size:
            return
        if stamps_ns.ndim != 1 or any(part.shape != (len(stamps_ns), 3) for part in parts):
            shapes = ", ".join(str(each.shape) for each in (stamps_ns, *parts))
            raise InputError(f"the IMU's samples have the shapes {shapes}; give (N,), (N, 3) and (N, 3)")
        self._waiting_ns = np.concatenate([self._waiting_ns, stamps_ns])
        self._waiting, self.any_came = np.concatenate([self._waiting, np.hstack(parts)]), True

    def advance(self, horizon_ns: int) -> None:
        """Let in the samples up to the first at or after a stamp, so that results do not depend on later ones."""
        self.origin_ns = horizon_ns if self.origin_ns is None else self.origin_ns
        if (self._waiting_ns[1:] <= self._waiting_ns[:-1]).any():
            self._waiting_ns, order = np.unique(self._waiting_ns, return_index=True)
            self._waiting = self._waiting[order]
        due = int(np.searchsorted(self._waiting_ns, horizon_ns))
        due += due < len(self._waiting_ns) and self._waiting_ns[due] - horizon_ns < self.gap_s * 1e9
        times, readings = (self._waiting_ns[:due] - self.origin_ns) * 1e-9, self._waiting[:due]
        self._waiting_ns, self._waiting = self._waiting_ns[due:], self._waiting[due:]
        if not due and len(self._waiting_ns) > _MOST and self._waiting_ns[0] - horizon_ns > _MEMORY_S * 1e9:
            self._waiting_ns, self._waiting = self._waiting_ns[-1:], self._waiting[-1:]
        fresh = times > max(self._newest_s, self.seconds(horizon_ns) - _MEMORY_S)
        if fresh.any():
            self._take(times[fresh], readings[fresh])

    def seconds(self, stamp_ns: int) -> float:
        """Return a stamp as a time."""
        return (stamp_ns - (self.origin_ns or 0)) * 1e-9

    def between(self, start_s: float, end_s: float) -> Span:
        """Return the readings over a time, interpolated at its ends and held beyond the samples."""
        times, length = self.times, max(end_s - start_s, 0.0)
        if len(times) < 2 or not length:
            return Span(np.array([length]), np.zeros((1, 6)), length)
        first, last = times.searchsorted((start_s, end_s)).tolist()
        edges = np.concatenate([[start_s], times[first:last], [end_s]])
        around = np.arange(first - 1, last + 1)
        knots, ends = times.take(around, mode="clip"), self.readings.take(around, 0, mode="clip")
        widths, seconds = knots[1:] - knots[:-1], edges[1:] - edges[:-1]
        shares = (edges[:-1] + seconds / 2 - knots[:-1]) / (widths + 1e-30)  # beyond the samples, both ends are one
        readings = ends[:-1] + shares[:, None] * (ends[1:] - ends[:-1])
        return Span(seconds, readings, float(seconds @ ((widths > self.gap_s) | (widths == 0))))

    def _take(self, times: Array, readings: Array) -> None:
        finite = (np.abs(readings) < _ABSURD).all(1)
        if not finite.all():
            self.invalid_s, times, readings = times[~finite][-1], times[finite], readings[finite]
            if not len(times):
                return
        # A saturated axis repeats its largest value to the last bit, while the others go on changing.
        sizes, repeats = np.abs(readings), readings == np.vstack([self._newest, readings[:-1]])
        self._newest, self._newest_s, self._peaks = readings[-1], times[-1], np.maximum(self._peaks, sizes.max(0))
        clipped = (repeats & (sizes >= np.maximum(self._peaks, _LEAST_RANGE))).any(1) & (repeats.sum(1) < 4)
        if clipped.any():
            self.saturated_s = times[clipped][-1] if clipped.sum() > 1 else self.saturated_s
            times, readings = times[~clipped], readings[~clipped]
        kept = np.searchsorted(self.times, self._newest_s - _MEMORY_S)
        self.times = np.concatenate([self.times[kept:], times])[-_MOST:]
        self.readings = np.concatenate([self.readings[kept:], readings])[-_MOST:]
        if len(steps := self.times[-20:][1:] - self.times[-20:-1]) > 2:
            self.gap_s = max(_GAP_S, _GAP_PERIODS * float(np.sort(steps)[len(steps) // 2]))
