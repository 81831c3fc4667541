"""The IMU's latest samples, and their way onto the frames' timeline. Needs no ROS."""

import threading
from collections import deque
from itertools import islice

import numpy as np

from vo_ros.arrays import Array
from vo_ros.messages.imu import LEAD_NS

#: A stamp as it was published, and the angular velocity and acceleration.
Sample = tuple[int, tuple[float, ...]]
#: Ten seconds of a fast IMU.
_KEPT = 4000
#: A sample this far ahead of the frame is from beyond a step of the clock, or from another clock.
FAR_NS = 2_000_000_000
#: Stamps that go back by this much belong to another pass of a recording, of which a new core gets only the last.
_REPLAY_NS = 250_000_000


class ImuBuffer:
    """One thread adds samples, and others read them."""

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque(maxlen=_KEPT)
        self._lock = threading.Lock()
        self._count = 0
        #: The count up to which the core has had them. None for a new core.
        self._taken: int | None = None
        #: The timeline's offset from the stamps, and the one before the clock's last step.
        self._offsets_ns = 0, 0

    def add(self, sample: Sample) -> None:
        """Keep a sample."""
        with self._lock:
            self._samples.append(sample)
            self._count += 1

    def after(self, stamp_ns: int) -> list[Sample]:
        """Return the newest samples, back to and with the last one that is not later than a stamp."""
        found = []
        with self._lock:
            for sample in reversed(self._samples):
                found.append(sample)
                if sample[0] <= stamp_ns:
                    break
        return found[::-1]

    def rewind(self) -> None:
        """Start again shortly before the next frame, for a new core."""
        self._taken = None

    def take(self, stamp_ns: int, time_ns: int, needed_ns: int) -> tuple[Array, Array, Array]:
        """Return the new times, angular velocities and accelerations, through the first at or after `needed_ns`.

        The frame that is stamped `stamp_ns` has the time `time_ns` on the timeline, which `needed_ns` is on too.
        """
        with self._lock:
            count = self._count
            new = list(islice(reversed(self._samples), count - (self._taken or 0)))[::-1]
        offset_ns = time_ns - stamp_ns
        if self._taken is None or offset_ns != self._offsets_ns[0]:
            self._offsets_ns = offset_ns, offset_ns if self._taken is None else self._offsets_ns[0]
        # Samples from both sides of a step wait here. Each belongs to the side that brings it nearer to the frame.
        stamps_ns = np.array([stamp for stamp, _ in new], np.int64)
        now, before = (stamps_ns + each for each in self._offsets_ns)
        times_ns = np.where(abs(now - time_ns) <= abs(before - time_ns), now, before)
        early = np.flatnonzero(times_ns < needed_ns)
        end = int(early[-1]) + 1 if len(early) else 0
        end += end < len(new) and bool(times_ns[end] < needed_ns + FAR_NS)
        usable = times_ns[:end] < needed_ns + FAR_NS
        if self._taken is None:
            usable &= times_ns[:end] >= time_ns - LEAD_NS
            passes = np.flatnonzero(np.diff(times_ns[:end]) < -_REPLAY_NS) + 1
            usable[: passes.max(initial=0)] = False
        self._taken = count - len(new) + end
        values = np.array([readings for _, readings in new[:end]]).reshape(-1, 6)[usable]
        return times_ns[:end][usable], values[:, :3], values[:, 3:]
