"""A node's saved map, in the loop closer's process: its frame in ROS, its file, and its life across restarts.

It needs no ROS.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.loops.correction import levelled
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.loops.maps.search import Hint
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.odometry.frame import Estimate, Mode
from vo_ros.recordings.map_store import MapStore

_DOWN = np.array([0.0, 0, -1])
#: A hint admits this many of its sigmas, and at least so many metres and radians.
_HINT_SIGMAS, _LEAST_RADIUS, _LEAST_ANGLE = 3.0, 1.0, 0.5


class LiveMap:
    """The map outlasts any one core. A new core must find itself in it, as after a start."""

    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        """Read `load_map`, or raise an `InputError`."""
        self._store, self._warn = MapStore(settings, warn), warn
        self.keeper: MapKeeper | None = None
        #: Takes the keeper's poses to ROS's `map`. It follows `odom` in the run that begins the map.
        self.ros_from_map = np.eye(4)
        self._saved, self._begins_map, self._earlier_revisions = self._store.take(), False, 0
        self._base_from_camera = np.eye(4)
        self._hint: tuple[Array, Array] | None = None

    @property
    def revision(self) -> int:
        """Rises from 0 whenever the map changes."""
        return self._earlier_revisions + (self.keeper.revision if self.keeper else 0)

    def begin(self, rig: Rig, mode: Mode, settings: Settings, base_from_camera: Array) -> None:
        """Go on with a new core."""
        self.finish()
        saved, self._saved, self._earlier_revisions = self.snapshot(), None, self.revision
        self.keeper, self._begins_map = MapKeeper(rig, mode, settings, saved), saved is None
        if saved is not None and saved.ros_from_map is not None:
            self.ros_from_map = saved.ros_from_map
        elif saved is not None:
            # `vo_ros run` made it, in its first camera's frame. This robot would have begun `odom` below that camera.
            self.ros_from_map = levelled(base_from_camera, saved.down, _DOWN)

    def add(self, estimate: Estimate, odom_from_world: Array, base_from_camera: Array) -> bool:
        """Take the next estimate, and return whether it closed a loop."""
        assert self.keeper is not None
        self._base_from_camera = base_from_camera
        if self._hint is not None:
            self.hint(*self._hint)
        closed = self.keeper.add(estimate)
        if self._begins_map:
            self.ros_from_map = odom_from_world
        if self.keeper.warning:
            self._warn(self.keeper.warning)
        return closed

    def hint(self, ros_from_base: Array, covariance: Array) -> None:
        """Take `initialpose`, with its covariance (6, 6). Before the first frame, it waits."""
        self._hint = None if self.keeper else (ros_from_base, covariance)
        if self.keeper is not None:
            map_from_ros, sigmas = invert(self.ros_from_map), _HINT_SIGMAS * np.sqrt(np.abs(covariance.diagonal()))
            doubt = max(*sigmas[:2], _LEAST_RADIUS), max(sigmas[5], _LEAST_ANGLE)
            self.keeper.hint(Hint(map_from_ros @ ros_from_base @ self._base_from_camera, *doubt, map_from_ros[:3, 2]))

    def snapshot(self) -> SavedMap | None:
        """Return the map as it would be saved, or None while it is empty."""
        saved = self._saved if self.keeper is None else self.keeper.saved()
        if saved is None or self.keeper is None:
            return saved
        if not self._begins_map:
            return replace(saved, ros_from_map=self.ros_from_map)
        down = self.ros_from_map[:3, :3] @ saved.down
        return replace(saved, poses=self.ros_from_map @ saved.poses, down=down, ros_from_map=np.eye(4))

    def save_if_due(self) -> None:
        """Begin a save in the background, now and then."""
        self._store.save_if_due(self.revision, self.snapshot)

    def save(self) -> str:
        """Save now and return what was done, or raise an `InputError`."""
        return self._store.save(self.revision, self.snapshot)

    def finish(self) -> None:
        """Take in the core's last frame."""
        if self.keeper is not None:
            self.keeper.finish()
