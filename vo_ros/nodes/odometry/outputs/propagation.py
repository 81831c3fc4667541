"""The base's state, carried from the last frame to the IMU's latest sample. Needs no ROS."""

import math

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import adjoint, invert
from vo_ros.nodes.odometry.inputs.imu_buffer import Sample
from vo_ros.nodes.odometry.outputs.base_motion import IN_PLANE, BaseState, flattened
from vo_ros.odometry.inertial.state import InertialState

#: Samples further apart than this say too little of the motion between them.
_GAP_NS = 250_000_000
#: What bias, tilt and vibration leave unknown of the acceleration in m/s^2, and of one reading's turn rate in rad/s.
_ACCELERATION_SIGMA, _TURN_RATE_SIGMA = 0.2, 0.01


class Propagation:
    """Starts at one frame, and goes on for at most `horizon_s`."""

    def __init__(
        self,
        start: BaseState,
        state: InertialState,
        timeline_offset_ns: int,
        odom_from_world: Array,
        base_from_camera: Array,
        horizon_s: float,
        planar: bool = False,
    ) -> None:
        """`state` is in the core's time, which is `timeline_offset_ns` more than the published stamps."""
        self._start, self._state, self._offset_ns = start, state, timeline_offset_ns
        self._odom_from_world, self._planar = odom_from_world, planar
        base_from_imu = base_from_camera @ state.camera_from_imu
        self._imu_from_base, self._to_base = invert(base_from_imu), adjoint(base_from_imu)
        self._start_ns, self._horizon_ns = state.stamp_ns, horizon_s * 1e9
        self._readings: Array | None = None
        #: Whether it has met a gap in the samples, or its horizon.
        self.ended = False
        self._kept = IN_PLANE if planar else np.ones(6)
        to_odom = np.kron(np.eye(2), start.pose[:3, :3])
        self._twist_covariance_in_odom = to_odom @ start.twist_covariance @ to_odom.T

    @property
    def reached_ns(self) -> int:
        """The IMU's stamp up to which it has come."""
        return self._state.stamp_ns - self._offset_ns

    def advance(self, sample: Sample) -> bool:
        """Go on to a sample. Return False, and stay, for one that is old, not finite, or too far on."""
        time_ns, state = sample[0] + self._offset_ns, self._state
        self.ended |= time_ns - state.stamp_ns > _GAP_NS or time_ns - self._start_ns > self._horizon_ns
        if self.ended or not math.isfinite(sum(sample[1])):
            return False
        before, self._readings = self._readings, np.array(sample[1])
        if time_ns <= state.stamp_ns:
            return False
        mean = self._readings if before is None else (before + self._readings) / 2
        self._state = state.propagated(time_ns, mean[:3], mean[3:])
        return True

    def base_state(self) -> BaseState:
        """Return the state at the sample last advanced to, stamped by the camera's clock."""
        assert self._readings is not None
        state, start = self._state, self._start
        seconds = (state.stamp_ns - self._start_ns) * 1e-9
        pose = self._odom_from_world @ state.world_from_imu @ self._imu_from_base
        own_twist = np.concatenate(
            [state.velocity @ state.world_from_imu[:3, :3], self._readings[:3] - state.gyro_bias]
        )
        twist_sigmas = np.repeat([_ACCELERATION_SIGMA * seconds, _TURN_RATE_SIGMA], 3) * self._kept
        pose_sigmas = twist_sigmas * np.repeat([seconds / 2, seconds], 3)
        return BaseState(
            self.reached_ns - round(state.time_offset_s * 1e9),
            flattened(pose) if self._planar else pose,
            start.pose_covariance + self._twist_covariance_in_odom * seconds**2 + np.diag(pose_sigmas**2),
            self._to_base @ own_twist * self._kept,
            start.twist_covariance + np.diag(twist_sigmas**2),
        )
