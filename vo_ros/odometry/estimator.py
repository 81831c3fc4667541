"""What `Odometry` and its estimators hand each other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.tracks import Tracks
from vo_ros.geometry.pose import invert, se3_exp, se3_log
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Landmarks
from vo_ros.odometry.sensor import PreparedFrame
from vo_ros.odometry.window.pose_factor import PoseFactor

Hurry = Callable[[], bool] | None
#: Why a frame has no pose, in words.
Failure = str


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where the camera is expected to be."""

    camera_from_world: Array
    #: Whether it comes from a known velocity.
    sure: bool
    #: From a gyroscope, as `angular_velocity_between` gives it.
    angular_velocity: "Array | None" = None
    #: If the frame becomes a keyframe: returns further factors, given the window's poses and the frame's measurement.
    factors: "Callable[[Array, Measurement], list[PoseFactor]] | None" = None


@dataclass(frozen=True, eq=False)
class Constraint:
    """A pose that may be known in some directions only."""

    camera_from_world: Array
    #: (6, 6) of a twist `e` in `se3_exp(e) @ camera_from_world`. It may be singular.
    information: Array

    def joined(self, camera_from_world: Array, covariance: Array) -> "Constraint":
        """Return what it says together with another estimate of the pose."""
        other = np.linalg.inv(covariance)
        step = np.linalg.solve(
            self.information + other, other @ se3_log(camera_from_world @ invert(self.camera_from_world))
        )
        return Constraint(se3_exp(step) @ self.camera_from_world, self.information + other)


@dataclass(frozen=True, eq=False)
class PosedFrame:
    """A frame that has a pose."""

    frame: PreparedFrame
    camera_from_world: Array
    tracks: Tracks


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measured pose. Pixels are those of the working size."""

    camera_from_world: Array
    #: (6, 6) of a twist `e` in `se3_exp(e) @ camera_from_world`, against the map.
    covariance: Array
    inliers: int
    #: The pose before a keyframe's optimisation moved it with the map: the motion since the last frame ends here.
    tracked_from_world: Array
    is_keyframe: bool = False
    #: By how much the map's lengths were multiplied in this frame.
    rescaled: float = 1.0
    world_from_plane: "Array | None" = None
    #: That of the scene's typical point.
    inverse_depth: float = 0.0
    #: The share by which all of the map's lengths may be off, as a standard deviation.
    scale_doubt: float = 0.0
    #: The share by which the step may be off in any direction, because independent evidence disagrees.
    doubt: float = 0.0
    #: The same for every step so far, because the calibration has turned out to be wrong.
    lens_doubt: float = 0.0
    #: The variance by which the logarithm of the map's scale has drifted in this frame.
    scale_drift: float = 0.0
    #: At a keyframe: (K, 4, 4) that multiply each `camera_from_world` of the window on the right, as it was optimised.
    window_moves: "Array | None" = None


class Estimator(Protocol):
    """One map from its start to its loss."""

    config: Config
    #: What the newest frame showed of its pose, if it failed for showing only part.
    partial: Constraint | None

    @property
    def warning(self) -> str:
        """A fault that the images show in the set-up, or nothing."""

    @property
    def metric(self) -> bool:
        """Whether the map's lengths are in metres."""

    @property
    def lost_scale(self) -> bool:
        """Whether it still has the camera's rotation, but too few landmarks for lengths."""

    @property
    def median_inverse_depth(self) -> float:
        """The inverse distance of the scene, from which a map that follows this one takes its scale."""

    def start(self, frame: PreparedFrame, camera_from_world: Array) -> Measurement | Failure:
        """Try to begin, with this frame at a given pose."""

    def track(self, frame: PreparedFrame, prediction: Prediction, hurry: Hurry) -> Measurement | Failure:
        """Find the frame's `camera_from_world` near a prediction."""

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """Return the newest tracks' ids (N,), pixels (N, 2), flow (N, 2), and which are landmarks (N,)."""

    def landmarks(self) -> Landmarks:
        """Return the map."""
