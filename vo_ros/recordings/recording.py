"""What every reader returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.odometry.frame import Frame, Mode
from vo_ros.recordings.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Imu:
    """Inertial samples, for `use_imu`."""

    #: (N,) int64.
    stamps_ns: Array
    #: (N, 3) radians per second, and (N, 3) metres per second squared with gravity included.
    angular_velocity: Array
    acceleration: Array
    #: Into the left camera's optical frame, where the recording says.
    camera_from_imu: "Array | None" = None
    #: The noise and the time offset, where the recording says.
    stated: ImuCalibration = field(default_factory=ImuCalibration)

    @property
    def calibration(self) -> ImuCalibration:
        """All that the recording says of its IMU."""
        return replace(self.stated, camera_from_imu=self.camera_from_imu)


@dataclass(frozen=True, eq=False)
class Recording:
    """A stream of frames with its calibration."""

    name: str
    layout: str
    mode: Mode
    rig: Rig
    #: How many frames to expect, for progress.
    length: int
    #: Starts a new pass, which decodes one frame at a time.
    frames: Callable[[], Iterator[Frame]]
    #: Of the left camera's optical frame. For evaluation only.
    groundtruth: Trajectory | None = None
    #: Like `frames`, but images that have colour keep it, as BGR. For writing them out, never for the odometry.
    colour_frames: Callable[[], Iterator[Frame]] | None = None
    #: Reads the inertial samples, where the recording has any.
    imu: Callable[[], Imu | None] = lambda: None
    #: Whether it looks as if it has any, known without reading them.
    has_imu: bool = False
    #: Whether the images are rectified as they are read, so that `rig` is not that of the files.
    resampled: bool = False
