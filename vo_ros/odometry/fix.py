"""What an estimator hands to `Odometry`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from vo_ros.arrays import Array
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Landmarks
from vo_ros.odometry.sensor import Shot

Hurry = Callable[[], bool] | None


@dataclass(frozen=True, eq=False)
class Fix:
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


class Estimator(Protocol):
    """One map from its start to its loss. A step that returns words in place of a `Fix` says why it has none."""

    config: Config
    warning: str

    @property
    def metric(self) -> bool:
        """Whether the map's lengths are in metres."""

    @property
    def nearness(self) -> float:
        """The inverse distance of the scene, from which a map that follows this one takes its scale."""

    def start(self, shot: Shot, camera_from_world: Array) -> Fix | str:
        """Try to begin, with this frame at a given pose."""

    def track(self, shot: Shot, guess: Array, sure: bool, hurry: Hurry) -> Fix | str:
        """Find the frame's `camera_from_world` from a guess, which is `sure` if it comes from a known velocity."""

    def tracks(self) -> tuple[Array, Array, Array, Array]:
        """Return the newest tracks' ids (N,), pixels (N, 2), flow (N, 2), and which are landmarks (N,)."""

    def landmarks(self) -> Landmarks:
        """Return the map."""
