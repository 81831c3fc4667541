"""The IMU's state at one instant, and its propagation from sample to sample."""

from dataclasses import dataclass, replace

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import so3_exp


@dataclass(frozen=True, eq=False)
class InertialState:
    """Vectors are (3,), in metres, radians and seconds."""

    #: On the IMU's clock, which reads `time_offset_s` more than the stamp of an image that is exposed then.
    stamp_ns: int
    world_from_imu: Array
    #: The IMU's, in the world.
    velocity: Array
    #: In the world, pointing down.
    gravity: Array
    #: What the sensors read beyond the true value, along the IMU's axes.
    gyro_bias: Array
    accel_bias: Array
    camera_from_imu: Array
    time_offset_s: float

    @property
    def world_from_camera(self) -> Array:
        """The camera's pose at this instant."""
        return self.world_from_imu @ invert(self.camera_from_imu)

    def propagated(self, stamp_ns: int, angular_velocity: Array, acceleration: Array) -> "InertialState":
        """Return the state at a later stamp, given the mean readings since this one."""
        seconds, rotation = (stamp_ns - self.stamp_ns) * 1e-9, self.world_from_imu[:3, :3]
        half_turn = so3_exp((angular_velocity - self.gyro_bias) * (seconds / 2))
        gained = (rotation @ half_turn @ (acceleration - self.accel_bias) + self.gravity) * seconds
        position = self.world_from_imu[:3, 3] + (self.velocity + gained / 2) * seconds
        pose = make_pose(rotation @ half_turn @ half_turn, position)
        return replace(self, stamp_ns=stamp_ns, world_from_imu=pose, velocity=self.velocity + gained)
