"""The dense map of a run, as a TIFF for each keyframe and one PLY."""

import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import uniform_filter1d

from vo_ros.arrays import Array
from vo_ros.dense.batches import Batch, Batcher
from vo_ros.dense.cloud import Cloud
from vo_ros.dense.mapper import DenseMapper
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Frame
from vo_ros.recordings.calibration.ros import to_yaml
from vo_ros.recordings.image_files import read_mask
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.trajectory import seconds_text
from vo_ros.report.cloud import write_cloud
from vo_ros.report.runner import Result
from vo_ros.report.viewer import viewer

#: Mono's loops also change the scale, which is read from the path's length over this many keyframes.
_SCALE_SPAN = 7


def earlier_files(out: Path) -> list[Path]:
    """Return what an earlier run has left in `dense/`, and nothing else that lies there."""
    maps = [path for path in (out / "dense").glob("*.tiff") if path.stem.lstrip("-").replace(".", "", 1).isdigit()]
    return [*maps, *(out / "dense").glob("camera.yaml")]


class DenseWriter:
    """Writes each depth map as it is finished, and the cloud at the end."""

    def __init__(self, recording: Recording, config: Config, out: Path) -> None:
        self._mapper = DenseMapper(recording.rig, recording.mode, read_mask(config.mask, recording.rig.camera))
        self._batcher, self._cloud, self._out = Batcher(), Cloud(), out
        self._maps, self._keyframes, self._coverage, self._cpu_s = 0, 0, 0.0, 0.0
        (out / "dense").mkdir(exist_ok=True)
        (out / "dense/camera.yaml").write_text(to_yaml(self._mapper.camera))

    def add(self, frame: Frame, estimate: Estimate) -> None:
        """Take the next frame."""
        for batch in self._batcher.add(frame, estimate):
            self._write(batch)

    def finish(self, result: Result) -> tuple[str, str]:
        """Write what is left. Returns a line for the summary, and the page's 3D view."""
        for batch in self._batcher.finish():
            self._write(batch)
        points, colours = self._cloud.points(partial(_corrected, result) if result.closure else None)
        write_cloud(self._out / "dense.ply", points, colours)
        if not self._maps:
            return "no pixel was sure; one camera must move sideways or forwards, past things with texture", ""
        line = (
            f"{self._maps} depth maps that cover {self._coverage / self._maps:.0%} of their pixels, "
            f"at {1e3 * self._cpu_s / self._keyframes:.0f} ms of CPU each; "
            f"{len(points):,} points in voxels of {self._cloud.voxel:.2g}{' m' * result.metric}"
        )
        path = result.closure.trajectory if result.closure else result.trajectory
        return line, viewer(points, colours, path.positions)

    def _write(self, batch: Batch) -> None:
        started, depth_map = time.process_time(), self._mapper.process(batch)
        self._keyframes, self._cpu_s = self._keyframes + 1, self._cpu_s + time.process_time() - started
        if depth_map is not None:
            name = f"dense/{seconds_text(depth_map.stamp_ns)}.tiff"
            (self._out / name).write_bytes(cv2.imencode(".tiff", depth_map.depth)[1].tobytes())
            self._maps, self._coverage = self._maps + 1, self._coverage + float((depth_map.depth > 0).mean())
            self._cloud.add(depth_map)


def _corrected(result: Result, stamps_ns: Array, poses: Array) -> Array:
    """Return keyframes' poses (K, 4, 4) after loop closure, as similarities."""
    assert result.closure is not None
    optimized = result.closure.trajectory
    corrected = optimized.poses[np.searchsorted(optimized.stamps_ns, stamps_ns)]
    if result.recording.mode == "mono" and len(poses) > 1:
        before, after = (np.linalg.norm(np.gradient(each[:, :3, 3], axis=0), axis=1) for each in (poses, corrected))
        # A step across a relocalisation is a jump, not a change of scale.
        weights = before * ((after < 3 * before) & (before < 3 * after)) + 1e-12
        ratios = (after + 1e-12) / (before + 1e-12)
        scales = uniform_filter1d(weights * ratios, _SCALE_SPAN) / uniform_filter1d(weights, _SCALE_SPAN)
        corrected[:, :3, :3] *= scales[:, None, None]
    return corrected
