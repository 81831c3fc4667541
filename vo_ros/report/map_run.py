"""A run's part in a map that it loads or saves."""

import logging
from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.loops.similarity import rigid
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Mode
from vo_ros.recordings.map_store import MapStore
from vo_ros.recordings.trajectory import Trajectory

_DRAWN_LANDMARKS = 20_000
_ROW = np.dtype([("stamp_ns", "i8"), ("pose", "f8", (4, 4))])
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RunInMap:
    """A run over the map that it loaded, in that map's frame."""

    #: The frames that were localised, as they were known on arrival.
    localized: Trajectory
    #: The map as it was loaded: its keyframes, and a sample (N, 3) of its landmarks.
    keyframes: Trajectory
    landmarks: Array
    metric: bool


class MapRun:
    """Feeds a `MapKeeper`, and keeps its file."""

    def __init__(self, rig: Rig, mode: Mode, config: Config) -> None:
        self._store = MapStore(config, _log.warning)
        saved = self._store.take()
        self.keeper = MapKeeper(rig, mode, config, saved)
        self.loads = bool(config.load_map)
        #: The newest frame's `map_from_camera`, if it is localised.
        self.pose: Array | None = None
        self._rows, self._warned, self._loaded = bytearray(), False, None
        if saved is not None:
            placed, stamps_ns = saved.placed(), np.array([each.stamp_ns for each in saved.keyframes])
            keyframes = Trajectory(stamps_ns[placed], rigid(saved.poses[placed]))
            self._loaded = keyframes, saved.landmarks(_DRAWN_LANDMARKS)[0], saved.metric

    def add(self, estimate: Estimate) -> None:
        """Take the next estimate, and now and then save the map in the background."""
        self.keeper.add(estimate)
        located = self.keeper.locate(estimate)
        self.pose = None if located is None else located[0]
        if self.pose is not None:
            self._rows += np.array((estimate.stamp_ns, self.pose), _ROW).tobytes()
        if self.keeper.warning and not self._warned:
            self._warned = True
            _log.warning("%s", self.keeper.warning)
        self._store.save_if_due(self.keeper.revision, self.keeper.saved)

    def result(self) -> RunInMap | None:
        """Return the run over its map, if it loaded one."""
        rows = np.frombuffer(bytes(self._rows), _ROW)
        return None if self._loaded is None else RunInMap(Trajectory(rows["stamp_ns"], rows["pose"]), *self._loaded)

    def save(self, whole: bool) -> str:
        """Save the map if that was asked for and it is `whole`, and return what was done in words."""
        if self._store.path is None:
            return ""
        if whole:
            return self._store.save(self.keeper.revision, self.keeper.saved)
        self._store.wait()
        return f"The map was cut off in the middle of a change, so {self._store.path} stays as it was last saved."
