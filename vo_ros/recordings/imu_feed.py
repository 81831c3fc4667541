"""Hand out a recording's inertial samples as its frames go by."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.messages.imu import LEAD_NS
from vo_ros.recordings.recording import Imu


class ImuFeed:
    """Gives each sample once and in order of time, from shortly before the first frame."""

    def __init__(self, imu: Imu) -> None:
        order = np.argsort(imu.stamps_ns, kind="stable")
        self._samples = imu.stamps_ns[order].astype(np.int64), imu.angular_velocity[order], imu.acceleration[order]
        self._next: int | None = None

    def take(self, frame_ns: int, needed_ns: int) -> tuple[Array, Array, Array]:
        """Return the new stamps, angular velocities and accelerations, through the first at or after `needed_ns`."""
        stamps_ns, angular_velocity, acceleration = self._samples
        if self._next is None:  # never past the last, by which the odometry can tell an IMU on an earlier clock
            self._next = min(int(np.searchsorted(stamps_ns, frame_ns - LEAD_NS)), max(len(stamps_ns) - 1, 0))
        new = slice(self._next, max(self._next, int(np.searchsorted(stamps_ns, needed_ns)) + 1))
        self._next = new.stop
        return stamps_ns[new], angular_velocity[new], acceleration[new]
