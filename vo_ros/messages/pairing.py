"""Pair two streams by nearest stamp."""

from collections import deque
from statistics import median_low
from typing import Any

DEFAULT_MAX_INTERVAL_S = 0.04
#: Until a stream's rate is known, stamps this close are taken as a pair at once.
_SURELY_PAIRED_NS = 5_000_000


class Pairer:
    """Joins items of stream 0 and stream 1 that are each other's nearest in time, as soon as that is certain.

    Taking the first partner within a tolerance, as ApproximateTimeSynchronizer does, goes wrong when rates differ or
    a message is lost. Each stream arrives in order; a step back in time is a new start.
    """

    def __init__(self, max_interval_ns: float = DEFAULT_MAX_INTERVAL_S * 1e9, capacity: int = 30) -> None:
        self.max_interval_ns = max_interval_ns
        self._queues: list[deque[tuple[int, Any]]] = [deque(maxlen=capacity), deque(maxlen=capacity)]
        self._steps: list[deque[int]] = [deque(maxlen=9), deque(maxlen=9)]
        self._last: list[int | None] = [None, None]

    def add(self, stream: int, stamp_ns: int, item: Any) -> list[tuple[Any, Any]]:
        """Take an item, and return the pairs that it completes, each as (stream 0's, stream 1's)."""
        last, self._last[stream] = self._last[stream], stamp_ns
        if last == stamp_ns:
            return []
        if last is not None and stamp_ns > last:
            self._steps[stream].append(stamp_ns - last)
        elif last is not None:
            for queue in self._queues:
                while queue and 2 * queue[-1][0] > last + stamp_ns:
                    queue.pop()
            self._queues[stream].clear()
        self._queues[stream].append((stamp_ns, item))
        return self._match()

    def _match(self) -> list[tuple[Any, Any]]:
        pairs = []
        periods = [median_low(steps) if steps else 0 for steps in self._steps]
        # Regular streams always have a partner within half a period. One further off stands in for a lost message.
        limit = min([self.max_interval_ns, *(0.6 * period for period in periods if period)])
        while all(self._queues):
            side = int(self._queues[1][0][0] < self._queues[0][0][0])
            early, later_ns = self._queues[side], self._queues[1 - side][0][0]
            gap = later_ns - early[0][0]
            if gap > limit or (len(early) > 1 and abs(early[1][0] - later_ns) < gap):
                early.popleft()
            elif len(early) == 1 and gap > (periods[side] / 2 or _SURELY_PAIRED_NS):
                break  # the next item of the earlier stream may be nearer
            else:
                pairs.append((self._queues[0].popleft()[1], self._queues[1].popleft()[1]))
        return pairs
