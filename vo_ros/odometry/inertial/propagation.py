"""Carry the IMU's state from frame to frame, between the chain's solves."""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.odometry.inertial.chain import Chain
from vo_ros.odometry.inertial.preintegration import preintegrate
from vo_ros.odometry.inertial.samples import Samples
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.window.inertial_factor import BIASES, GRAVITY, SCALE, TILT

#: With more than this many seconds of samples missing, the IMU does not know where it went.
_LONGEST_GAP_S = 0.06
#: What the chain's covariance leaves out while the camera is blind, in m/s^2 and rad/s, and as a share of the motion.
_ACCELERATION, _RATE, _SHARE = 0.04, 0.001, 0.01


@dataclass(frozen=True, eq=False)
class Carried:
    """A pose by the IMU alone. Covariances are as in `Estimate`, the pose's since the last measured one."""

    camera_from_world: Array
    twist: Array
    pose_covariance: Array
    twist_covariance: Array


class Propagator:
    """Lengths are metres."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self.state: InertialState
        self._rate, self._missing_s, self._blind_s = np.zeros(3), 0.0, 0.0

    @property
    def unbroken(self) -> bool:
        """Whether the samples have covered the way since the velocity was last solved for."""
        return self._missing_s < _LONGEST_GAP_S

    @property
    def camera_from_world(self) -> Array:
        """The camera's pose."""
        return invert(self.state.world_from_camera)

    @property
    def world_turn_rate(self) -> Array:
        """As `angular_velocity_between` gives it."""
        return -self.state.camera_from_imu[:3, :3] @ self._rate

    def restart(self, chain: Chain) -> None:
        """Take the state of a solved chain's newest node."""
        node, shared = chain.nodes[-1], chain.shared
        stamp_ns = (self._samples.origin_ns or 0) + round((node.time_s + shared.time_offset_s) * 1e9)
        pose, biases = invert(node.camera_from_world) @ shared.camera_from_imu, shared.biases
        self.state = InertialState(
            stamp_ns,
            pose,
            chain.velocities[-1],
            shared.gravity,
            biases[:3],
            biases[3:],
            shared.camera_from_imu,
            shared.time_offset_s,
        )
        self._missing_s = 0.0

    def place(self, camera_from_world: Array) -> None:
        """Take the pose that vision has measured."""
        self.state = replace(self.state, world_from_imu=invert(camera_from_world) @ self.state.camera_from_imu)
        self._blind_s = 0.0

    def advance(self, stamp_ns: int) -> None:
        """Go on to a stamp of the IMU's."""
        state, samples = self.state, self._samples
        span = samples.between(samples.seconds(state.stamp_ns), samples.seconds(stamp_ns))
        felt = preintegrate(span, np.concatenate([state.gyro_bias, state.accel_bias]))
        seconds, rotation = felt.seconds, state.world_from_imu[:3, :3]
        gained, moved = felt.gains @ rotation.T
        position = state.world_from_imu[:3, 3] + (state.velocity + state.gravity * (seconds / 2)) * seconds + moved
        velocity = state.velocity + state.gravity * seconds + gained
        self.state = replace(
            state, stamp_ns=stamp_ns, world_from_imu=make_pose(rotation @ felt.rotation, position), velocity=velocity
        )
        self._rate = span.readings[-2:, :3].mean(0) - state.gyro_bias
        self._missing_s, self._blind_s = self._missing_s + span.missing_s, self._blind_s + seconds

    def carried(self, chain: Chain) -> Carried:
        """Return the pose and twist, with the doubt that has grown since vision last measured them."""
        state, seconds, variances = self.state, self._blind_s, chain.covariance.diagonal()
        pose, rate = self.camera_from_world, -self.world_turn_rate
        velocity = pose[:3, :3] @ state.velocity - np.cross(rate, state.camera_from_imu[:3, 3])
        # A tilt and the accelerometer's bias are each far less sure than their sum.
        by_shared = np.zeros((3, len(variances) - 3))
        by_shared[:, 3:6] = -state.world_from_imu[:3, :3]
        by_shared[:, TILT] = GRAVITY * chain.shared.world_from_level[:, 1::-1] * (-1, 1)
        drift = variances[3:][BIASES][:3].mean() + _RATE**2 + _SHARE**2 * (rate @ rate)
        push = np.trace(by_shared @ chain.covariance[3:, 3:] @ by_shared.T) / 3 + _ACCELERATION**2
        push += drift * (GRAVITY * seconds / 3) ** 2
        speed = variances[:3].mean() + (_SHARE**2 + min(variances[3 + SCALE], 0.01)) * (velocity @ velocity)
        moved = np.repeat([speed * seconds**2 + push * seconds**4 / 4, drift * seconds**2], 3)
        return Carried(
            pose,
            np.concatenate([velocity, rate]),
            np.diag(moved),
            np.diag(np.repeat([speed + push * seconds**2, drift], 3)),
        )
