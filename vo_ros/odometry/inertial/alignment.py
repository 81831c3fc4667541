"""Whether the IMU can be used, and with which mount, time offset and gyroscope bias to begin."""

from collections import deque
from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import make_pose
from vo_ros.odometry.health.imu_check import NO_MOUNT, match_gyro, stream_fault
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.window.inertial_factor import Shared

#: The camera's rotations are compared over this long, in steps of at least this long.
_MEMORY_S, _STEP_S = 4.0, 0.045
#: How often, while the IMU is not in use and while it is.
_EAGER_S, _CALM_S = 0.15, 1.0
#: A time offset that has turned out to be further off than this is beyond the chain's linearisation.
_MISALIGNED_S = 0.015


class Alignment:
    """Compares the gyroscope with the camera again and again."""

    def __init__(self, calibration: ImuCalibration, samples: Samples) -> None:
        self._samples, self._expected_s = samples, calibration.time_offset_s
        self.has_mount = calibration.camera_from_imu is not None
        mount = np.eye(4) if calibration.camera_from_imu is None else np.array(calibration.camera_from_imu, float)
        self.guess = Shared(np.zeros(6), np.eye(3), calibration.time_offset_s, mount)
        self._steps: deque[Array] = deque()
        self._checked_s = self._screened_s = -np.inf
        self._fault = self._stream_fault = ""
        self._useless = True

    @property
    def usable(self) -> bool:
        """Whether the IMU may be fused."""
        return self.has_mount and not (self._fault or self._useless)

    @property
    def faulty(self) -> bool:
        """Whether it is known that the IMU may not be fused, as things are."""
        return bool(self._fault or (self._useless and self._stream_fault))

    @property
    def warning(self) -> str:
        """The reason in words."""
        return self._stream_fault or self._fault or ("" if self.has_mount else NO_MOUNT)

    def screen(self, now_s: float) -> None:
        """Look at the samples themselves, at each frame."""
        if self._useless or now_s - self._screened_s > _EAGER_S:
            self._stream_fault, self._useless = stream_fault(self._samples, now_s + self.guess.time_offset_s)
            self._screened_s = now_s

    def add_step(self, start_s: float, end_s: float, turn: Array, in_use: bool) -> bool:
        """Take the camera's rotation vector (3,) between two times. Returns whether the time offset has leapt."""
        if self._steps and self._steps[-1][1] == start_s and start_s - self._steps[-1][0] < _STEP_S:
            self._steps[-1] = np.array([self._steps[-1][0], end_s, *(self._steps[-1][2:] + turn)])
        else:
            self._steps.append(np.array([start_s, end_s, *turn]))
        while end_s - self._steps[0][0] > _MEMORY_S and len(self._steps) > 1:
            self._steps.popleft()
        if self._useless or end_s - self._checked_s < (_CALM_S if in_use and end_s > _MEMORY_S else _EAGER_S):
            return False
        self._checked_s, guess = end_s, self.guess
        mount = guess.camera_from_imu[:3, :3] if self.has_mount else None
        match = match_gyro(np.array(self._steps), self._samples, mount, guess.time_offset_s, self._expected_s)
        self._fault = match.fault if match.decisive else self._fault
        if match.camera_from_imu is not None:
            self.has_mount, guess = True, replace(guess, camera_from_imu=make_pose(match.camera_from_imu, np.zeros(3)))
        if match.gyro_bias is not None and self.has_mount and not in_use:
            guess = replace(guess, biases=np.concatenate([match.gyro_bias, guess.biases[3:]]))
        found = guess.time_offset_s if match.time_offset_s is None else match.time_offset_s
        leapt = abs(found - guess.time_offset_s) > _MISALIGNED_S
        self.guess = replace(guess, time_offset_s=found) if leapt or not in_use else guess
        return leapt

    def recheck(self) -> None:
        """Compare again at the next step."""
        self._checked_s = -np.inf
