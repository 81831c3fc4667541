"""What goes into the odometry and what comes out.

The world is the left camera's optical frame (x right, y down, z forward) at its first pose.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from vo_ros.arrays import Array
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.learned.prediction import DepthPrediction

Mode = Literal["mono", "stereo", "rgbd", "planar"]
MODES: tuple[Mode, ...] = ("mono", "stereo", "rgbd", "planar")
State = Literal["initializing", "tracking", "coasting", "lost"]


@dataclass(frozen=True, eq=False)
class Frame:
    """The images of one instant, as the cameras of the rig give them. The odometry never writes to them."""

    stamp_ns: int
    #: Grey, uint8, (height, width).
    image: Array
    #: The right camera's image, likewise.
    right: "Array | None" = None
    #: float32 metres along z, registered to `image` and of its size or smaller. 0, NaN and inf mean unknown.
    depth: "Array | None" = None
    #: Planar mode: a range finder's metres to the plane along the optical axis.
    range_m: float | None = None
    #: `image` as BGR, if it had colour. Only the dense map and the depth network read it.
    colour: "Array | None" = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What loops and the dense map need of a tracked frame. The arrays (N,) run parallel to `Estimate.pixels`."""

    image: Array
    is_keyframe: bool
    #: Integers that name each track for as long as it lives.
    ids: Array
    #: 1 / z in this camera, and 1 / sigma of that, which is 0 where the depth is unknown.
    inverse_depths: Array
    depth_weights: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The odometry's answer for one frame. Covariances are 6x6, translation first."""

    stamp_ns: int
    state: State
    #: Why the state is not `tracking`, in words.
    reason: str = ""
    #: None while initializing or lost. Measured while tracking, predicted while coasting.
    world_from_camera: "Array | None" = None
    #: Of a small twist `e` in the camera's frame: the ground truth is `world_from_camera @ se3_exp(e)`.
    pose_covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    #: Per second, in the camera's frame: `se3_log(previous_from_current) / dt`, where dt is free of stamp jitter.
    twist: Array = field(default_factory=lambda: np.zeros(6))
    twist_covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    #: Whether lengths are in metres.
    metric: bool = False
    #: How often the map was dropped and started again from the last pose.
    resets: int = 0
    #: How many tracks support the pose.
    inliers: int = 0
    #: The tracks (N, 2) in this image, and how far each moved (N, 2) since the last.
    pixels: Array = field(default_factory=lambda: np.zeros((0, 2)))
    flow: Array = field(default_factory=lambda: np.zeros((0, 2)))
    #: (N,) True for tracks that are landmarks, False for candidates.
    is_landmark: Array = field(default_factory=lambda: np.zeros(0, bool))
    #: Planar mode: a frame fixed on the plane, with z along the normal and towards the camera.
    world_from_plane: "Array | None" = None
    #: Set on tracked frames when `loop_closure` or `dense_map` is on.
    snapshot: Snapshot | None = None
    #: A fault that the images show in the set-up, such as swapped cameras, in words and with its fix.
    warning: str = ""
    #: (M, 2) places that show something fixed to the camera, and are ignored.
    fixed_pixels: Array = field(default_factory=lambda: np.zeros((0, 2)))
    #: With `use_imu`: (3,) m/s^2 in the world, pointing down. None until the IMU has shown it.
    gravity: "Array | None" = None
    #: With `use_imu`: the state from which later IMU samples carry the pose on. None while the IMU is not in use.
    inertial: InertialState | None = None
    #: With `depth_model`: a believed prediction that has just arrived, for this frame or an earlier keyframe.
    depth_prediction: DepthPrediction | None = None


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The local map."""

    #: (N,) integers that name each landmark for as long as it lives.
    ids: Array
    #: (N, 3), in the world.
    points: Array
    #: (N,) grey values from 0 to 255.
    intensities: Array
