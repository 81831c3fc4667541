"""Frames wait here, briefly, for the IMU's samples that reach past them. Needs no ROS."""

from collections import deque
from typing import Generic, TypeVar

_Frame = TypeVar("_Frame")
#: The longest wait while samples keep coming, and the longest without any.
WAIT_S, _SILENT_S = 0.5, 0.2
#: An IMU that has been given up is waited for again once it lags by less than this.
_PUNCTUAL_NS = 250_000_000


class ImuGate(Generic[_Frame]):
    """A queue ahead of the tracking thread, so that an IMU that is late delays the frames and costs none.

    Stamps are as published, and `now_s` is a steady clock. Each method returns the frames that may now go on.
    """

    def __init__(self, lookahead_ns: int) -> None:
        #: How far past a frame's stamp the samples must reach.
        self.lookahead_ns = lookahead_ns
        #: False from a wait that was in vain until the IMU has caught up.
        self.waits = True
        self._held: deque[tuple[int, float, _Frame]] = deque()
        self._sample_ns: int | None = None
        self._frame_ns, self._heard_s = 0, 0.0

    @property
    def holds(self) -> bool:
        """Whether a frame waits for samples."""
        return bool(self._held)

    def add_frame(self, frame: _Frame, stamp_ns: int, now_s: float) -> list[_Frame]:
        """Take a frame."""
        self._held.append((stamp_ns, now_s, frame))
        self._frame_ns = stamp_ns
        return self.release(now_s)

    def add_sample(self, stamp_ns: int, now_s: float) -> list[_Frame]:
        """Note a sample's arrival."""
        self._sample_ns, self._heard_s = stamp_ns, now_s
        self.waits = self.waits or self._frame_ns + self.lookahead_ns - stamp_ns < _PUNCTUAL_NS
        return self.release(now_s) if self._held else []

    def release(self, now_s: float) -> list[_Frame]:
        """Let go of the frames that have their samples, or all if the first has waited long enough."""
        # Up to the last that is covered, since frames from before a step back of the clock never will be.
        count = max((index + 1 for index, (stamp, _, _) in enumerate(self._held) if self._covers(stamp)), default=0)
        if count < len(self._held):
            since_s = self._held[count][1]
            if now_s - since_s > WAIT_S or now_s - max(since_s, self._heard_s) > _SILENT_S:
                self.waits = False
        return [self._held.popleft()[2] for _ in range(count if self.waits else len(self._held))]

    def _covers(self, stamp_ns: int) -> bool:
        return self._sample_ns is not None and self._sample_ns >= stamp_ns + self.lookahead_ns
