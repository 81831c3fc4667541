"""The factor between two consecutive poses and their velocities: what the IMU felt on the way.

Its nine residuals are the misses in rotation, velocity and position, all in the world. Positions are the map's, whose
lengths are metres once multiplied by `exp(log_scale)`.
"""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import hat, so3_exp, so3_log
from vo_ros.odometry.inertial.preintegration import Preintegrated

GRAVITY = 9.81
#: The places of the unknowns that all factors share, in a step of `Shared`.
BIASES, TILT, OFFSET, MOUNT, SCALE, SHARED = slice(0, 6), slice(6, 8), 8, slice(9, 12), 12, 13


@dataclass(frozen=True, eq=False)
class Shared:
    """What changes too slowly to have a value for each pose."""

    #: (6,) of the gyroscope and the accelerometer.
    biases: Array
    #: (3, 3), whose last column points down. The others only give a tilt its two axes.
    world_from_level: Array
    time_offset_s: float
    camera_from_imu: Array
    log_scale: float = 0.0

    @property
    def gravity(self) -> Array:
        """(3,) in the world."""
        return GRAVITY * self.world_from_level[:, 2]

    def moved(self, step: Array) -> "Shared":
        """Return these unknowns after a step (13,)."""
        tilt, turn = so3_exp(np.array([[*step[TILT], 0.0], step[MOUNT]]))
        return replace(
            self,
            biases=self.biases + step[BIASES],
            world_from_level=self.world_from_level @ tilt,
            time_offset_s=self.time_offset_s + float(step[OFFSET]),
            camera_from_imu=make_pose(turn @ self.camera_from_imu[:3, :3], self.camera_from_imu[:3, 3]),
            log_scale=self.log_scale + float(step[SCALE]),
        )


@dataclass(frozen=True, eq=False)
class InertialTerms:
    """The residuals (F, 9) of F factors in a row, and their derivatives."""

    residuals: Array
    #: (F, 2, 9, 6) by a twist `e` in `se3_exp(e) @ camera_from_world`, of the earlier and the later pose.
    by_poses: Array
    #: (F, 2, 9, 3) by the earlier and the later velocity, and (F, 9, 13) by the shared unknowns.
    by_velocities: Array
    by_shared: Array


def inertial_terms(
    links: list[Preintegrated], poses: Array, velocities: Array, rates: Array, offsets_s: Array, shared: Shared
) -> InertialTerms:
    """Linearise the links between N `camera_from_world` (N, 4, 4), with the IMU's velocities (N, 3) in the world.

    The links meet at each image's stamp plus `offsets_s` (N,), where the IMU turns at `rates` (N, 3).
    """
    count, per_metre, mount = len(links), np.exp(-shared.log_scale), shared.camera_from_imu
    cameras, early = poses[:, :3, :3].swapaxes(1, 2), shared.time_offset_s - offsets_s
    levers, centres = cameras @ mount[:3, 3], -(cameras @ poses[:, :3, 3:])[:, :, 0]
    # The IMU's pose where the links meet, which is `early` seconds before the exposure.
    imus = cameras @ mount[:3, :3] @ so3_exp(-rates * early[:, None])
    beside, turning = levers - velocities * early[:, None], (imus @ rates[:, :, None])[:, :, 0]

    seconds = np.array([link.seconds for link in links])[:, None]
    by_biases = imus[:-1, None] @ np.array([link.by_biases for link in links])
    shifts = (by_biases @ (shared.biases - np.array([link.biases for link in links]))[:, None, :, None])[..., 0]
    gains = np.array([link.gains for link in links]) @ imus[:-1].swapaxes(1, 2) + shifts[:, 1:]
    expected = so3_exp(shifts[:, 0]) @ imus[:-1] @ np.array([link.rotation for link in links])
    fall = shared.gravity * seconds
    metres = beside[1:] - beside[:-1] - (velocities[:-1] + fall / 2) * seconds - gains[:, 1]
    residuals = np.hstack(
        [
            so3_log(imus[1:] @ expected.swapaxes(1, 2)),
            velocities[1:] - velocities[:-1] - fall - gains[:, 0],
            centres[1:] - centres[:-1] + per_metre * metres,
        ]
    )

    # By a turn of each end's IMU in the world, which the camera's twist, the mount and the time offset all make.
    eye, by_turns = np.eye(3), np.zeros((count, 2, 9, 3))
    by_turns[:, 0, :3], by_turns[:, 1, :3] = -eye, eye
    by_turns[:, 0, 3:6], by_turns[:, 0, 6:] = hat(gains[:, 0]), per_metre * hat(gains[:, 1])
    ends, signs = np.arange(count)[:, None] + (0, 1), np.array([-1.0, 1.0])[:, None, None]
    by_mount = by_turns @ cameras[ends]
    by_poses = np.zeros((count, 2, 9, 6))
    by_poses[..., 3:] = -by_mount
    by_poses[:, :, 6:, :3] = -signs * cameras[ends]
    by_poses[:, :, 6:, 3:] += signs * per_metre * (hat(levers) @ cameras)[ends]
    by_velocities = np.zeros((count, 2, 9, 3))
    by_velocities[:, :, 3:6] = signs * eye
    by_velocities[:, 0, 6:] = per_metre * (early[:-1, None] - seconds)[:, :, None] * eye
    by_velocities[:, 1, 6:] = -per_metre * early[1:, None, None] * eye
    by_shared = np.zeros((count, 9, SHARED))
    by_shared[:, :, BIASES] = -(by_biases * np.array([1, 1, per_metre])[:, None, None]).reshape(count, 9, 6)
    by_tilt = GRAVITY * shared.world_from_level[:, 1::-1] * (1, -1) * seconds[:, :, None]
    by_shared[:, 3:6, TILT], by_shared[:, 6:, TILT] = by_tilt, per_metre * by_tilt * seconds[:, :, None] / 2
    by_shared[:, :, OFFSET] = -(by_turns @ turning[ends][..., None]).sum(1)[..., 0]
    by_shared[:, 6:, OFFSET] -= per_metre * (velocities[1:] - velocities[:-1])
    by_shared[:, :, MOUNT], by_shared[:, 6:, SCALE] = by_mount.sum(1), -per_metre * metres
    return InertialTerms(residuals, by_poses, by_velocities, by_shared)
