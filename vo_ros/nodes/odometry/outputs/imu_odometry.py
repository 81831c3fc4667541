"""`odom_imu`: the pose and twist at the IMU's rate."""

import threading
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage

from vo_ros.nodes.odometry.inputs.imu_buffer import ImuBuffer
from vo_ros.nodes.odometry.outputs.propagation import Propagation
from vo_ros.nodes.odometry.outputs.publishers import serialised_odometry

#: Of a backlog only the samples this near the newest are published, so that the delay cannot grow.
_FRESH_NS = 100_000_000


class ImuOdometry:
    """Publishes on a thread of its own, which neither holds up the samples nor waits for a frame to be tracked."""

    def __init__(self, node: Any, odom_frame: str, buffer: ImuBuffer) -> None:
        self._buffer, self._frame = buffer, odom_frame
        self._publisher = node.create_publisher(OdometryMessage, "odom_imu", 100)
        self._start: tuple[Propagation, str] | None = None
        #: The stamps of the last sample that was used, and of the last message.
        self._sample_ns = self._sent_ns = 0
        self._closed = False
        self._due = threading.Event()
        self._thread = threading.Thread(target=self._run, name="odom_imu", daemon=True)
        self._thread.start()

    @property
    def wanted(self) -> bool:
        """Whether anybody listens."""
        return bool(self._publisher.get_subscription_count())

    def begin(self, propagation: Propagation, base_frame: str) -> None:
        """Go on from a newer frame."""
        self._start = propagation, base_frame
        self._due.set()

    def stop(self) -> None:
        """Publish nothing until the next `begin`."""
        self._start = None

    def note_sample(self) -> bool:
        """Learn that the buffer has grown. Return whether anybody waits for the next sample."""
        if self._start is None:
            return self.wanted
        self._due.set()
        return True

    def close(self) -> None:
        """End the thread."""
        self._closed = True
        self._due.set()
        self._thread.join()

    def _run(self) -> None:
        while self._due.wait() and not self._closed:
            self._due.clear()
            if (start := self._start) and not start[0].ended:
                self._catch_up(*start)

    def _catch_up(self, propagation: Propagation, base_frame: str) -> None:
        samples = self._buffer.after(propagation.reached_ns)
        for sample in samples:
            if not propagation.advance(sample) or samples[-1][0] - sample[0] > _FRESH_NS:
                continue
            if samples[-1][0] < self._sample_ns - _FRESH_NS:  # the clock has stepped back
                self._sample_ns = self._sent_ns = 0
            if sample[0] <= self._sample_ns:  # each frame's propagation goes over samples that are out already
                continue
            self._sample_ns, state = sample[0], propagation.base_state()
            if state.stamp_ns > self._sent_ns:  # a new time offset must not turn the stamps back
                self._sent_ns = state.stamp_ns
                self._publisher.publish(serialised_odometry(state, self._frame, base_frame))
