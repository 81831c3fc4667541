"""Take a recording through the odometry, and keep a few numbers of each frame."""

import logging
import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Frame, State
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.depth_network import DepthNetwork
from vo_ros.recordings.image_files import read_mask
from vo_ros.recordings.imu_feed import ImuFeed
from vo_ros.recordings.imu_settings import ImuSettings
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.trajectory import Trajectory
from vo_ros.report.metrics import Evaluation, evaluate_run
from vo_ros.report.progress import progress
from vo_ros.report.warnings import kind_of

if TYPE_CHECKING:
    from vo_ros.loops.closer import LoopCloser
    from vo_ros.loops.maps.keeper import MapKeeper
    from vo_ros.report.map_run import MapRun, RunInMap

STATES: tuple[State, ...] = get_args(State)
_ROW = np.dtype(
    [("stamp_ns", "i8"), ("pose", "f8", (4, 4)), ("state", "u1"), ("inliers", "i4"), ("ms", "f4"), ("cpu_ms", "f4")]
)
_NO_POSE = np.full((4, 4), np.nan)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Closure:
    """What loop closure made of a run."""

    trajectory: Trajectory
    evaluation: Evaluation | None
    count: int
    #: (L, 2) the stamps at the two ends of each loop.
    loops_ns: Array


@dataclass(frozen=True, eq=False)
class Fusion:
    """What came of a run's IMU."""

    #: How many frames it was in use for.
    frames: int = 0
    #: The last of each. Gravity is in the trajectory's frame.
    gravity: "Array | None" = None
    state: InertialState | None = None

    def after(self, estimate: Estimate) -> "Fusion":
        """Return it with one more frame."""
        gravity = self.gravity if estimate.gravity is None else estimate.gravity
        return Fusion(self.frames + (estimate.inertial is not None), gravity, estimate.inertial or self.state)


@dataclass(frozen=True, eq=False)
class Result:
    """What a run gave, whole or cut short."""

    recording: Recording
    #: One for each frame, with the fields stamp_ns, pose (NaN for none), state (in `STATES`), inliers, ms and cpu_ms.
    rows: Array
    trajectory: Trajectory
    resets: int
    metric: bool
    #: None without ground truth. Its scale is aligned unless the run is metric.
    evaluation: Evaluation | None
    closure: Closure | None
    #: None without `use_imu`.
    fusion: Fusion | None = None
    #: None unless a map was loaded.
    in_map: "RunInMap | None" = None

    def report(self) -> dict[str, Any]:
        """Return the content of report.json."""
        report: dict[str, Any] = {
            "format": 1,
            "frames": len(self.rows),
            "tracked": int((self.rows["state"] == STATES.index("tracking")).sum()),
            "resets": self.resets,
            "metric": self.metric,
            "ms_per_frame": round(float(self.rows["ms"].mean()), 4),
            "p99_ms": round(float(np.percentile(self.rows["ms"], 99)), 4),
            "cpu_ms_per_frame": round(float(self.rows["cpu_ms"].mean()), 4),
        }
        if self.closure:
            report["loops"] = self.closure.count
        if self.in_map:
            report["localized"] = len(self.in_map.localized)
        if self.fusion:
            report["gravity"] = None if self.fusion.gravity is None else self.fusion.gravity.round(6).tolist()
        return report


class Runner:
    """One pass of the odometry over one recording."""

    def __init__(self, recording: Recording, config: Config) -> None:
        # Images this small cost more to share among threads than they gain.
        cv2.setNumThreads(1)
        self.recording = recording
        config.check(recording.mode)
        self._imu: ImuFeed | None
        self._imu, imu_calibration = _imu_of(recording, config) if config.use_imu else (None, None)
        self._fusion = Fusion() if config.use_imu else None
        camera = recording.rig.camera
        mask = read_mask(config.mask, camera)
        network = DepthNetwork(config.depth_model, camera.width / camera.height) if config.depth_model else None
        self.odometry = Odometry(recording.rig, recording.mode, config, mask, imu_calibration, network)
        self._closer: LoopCloser | MapKeeper | None = None
        self.map: MapRun | None = None
        if config.keeps_map:
            from vo_ros.report import map_run

            self.map = map_run.MapRun(recording.rig, recording.mode, config)
            self._closer = self.map.keeper
        elif config.loop_closure:
            from vo_ros.loops import closer

            self._closer = closer.LoopCloser(recording.rig, recording.mode, config)
        self.last: Estimate | None = None
        self._rows = bytearray()
        self._metric = False
        self._warned: set[str] = set()

    def steps(self, label: str = "") -> Generator[tuple[Frame, Estimate], None, None]:
        """Yield every frame with its estimate, under a progress bar. Only the estimation is timed."""
        for frame in progress(self.recording.frames(), self.recording.length, label):
            cpu, wall = time.process_time(), time.perf_counter()
            if self._imu is not None:
                self.odometry.add_imu(*self._imu.take(frame.stamp_ns, self.odometry.imu_needed_ns(frame.stamp_ns)))
            estimate = self.odometry.step(frame)
            if closer := self._closer:
                self._closer = None  # an interrupt in here leaves a graph that is half changed
                (self.map or closer).add(estimate)
                self._closer = closer
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            pose = _NO_POSE if estimate.world_from_camera is None else estimate.world_from_camera
            row = estimate.stamp_ns, pose, STATES.index(estimate.state), estimate.inliers, 1e3 * wall, 1e3 * cpu
            self._rows += np.array(row, _ROW).tobytes()
            self.last, self._fusion = estimate, self._fusion and self._fusion.after(estimate)
            if estimate.world_from_camera is not None:
                self._metric = bool(estimate.metric)
            if estimate.warning and (kind := kind_of(estimate.warning)) not in self._warned:
                self._warned.add(kind)
                _log.warning("%s", estimate.warning)
            yield frame, estimate

    def result(self) -> Result:
        """End the pass, and return what its frames gave."""
        rows = np.frombuffer(self._rows, _ROW)
        trajectory = Trajectory(rows["stamp_ns"], rows["pose"])[np.isfinite(rows["pose"][:, 0, 0])]
        closure = None
        if closer := self._closer:
            cpu, wall = time.process_time(), time.perf_counter()
            closer.finish()
            rows["ms"][-1:] += 1e3 * (time.perf_counter() - wall)
            rows["cpu_ms"][-1:] += 1e3 * (time.process_time() - cpu)
            optimized = replace(trajectory, poses=closer.correct(trajectory.stamps_ns, trajectory.poses))
            closure = Closure(optimized, self._evaluate(optimized), closer.loop_count, closer.loops())
        resets = self.last.resets if self.last else 0
        evaluation = self._evaluate(trajectory)
        in_map = self.map.result() if self.map else None
        return Result(self.recording, rows, trajectory, resets, self._metric, evaluation, closure, self._fusion, in_map)

    def save_map(self) -> str:
        """After `result`, save the map if that was asked for, and return what was done in words."""
        return self.map.save(whole=self._closer is not None) if self.map else ""

    def _evaluate(self, trajectory: Trajectory) -> Evaluation | None:
        return evaluate_run(self.recording.groundtruth, trajectory, with_scale=not self._metric)


def _imu_of(recording: Recording, config: Config) -> tuple[ImuFeed, ImuCalibration]:
    settings, imu = ImuSettings.of(config), recording.imu()
    if imu is None:
        raise InputError(
            f"{recording.name} has no IMU samples that can be read, which use_imu needs; unset it, or give a bag with "
            "a sensor_msgs/Imu topic, or a EuRoC, KITTI raw or Malaga recording with its IMU"
        )
    return ImuFeed(imu), settings.over(imu.calibration)


def run_through(recording: Recording, config: Config, label: str = "") -> Result:
    """Return the result of a whole recording."""
    runner = Runner(recording, config)
    for _ in runner.steps(label):
        pass
    result = runner.result()
    runner.save_map()
    return result
