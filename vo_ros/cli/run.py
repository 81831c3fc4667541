"""`vo_ros run`: turn a recording into a trajectory and a report, with no ROS."""

import argparse
import json
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from vo_ros.cli.inputs import add_config_arguments, add_recording_arguments, config_from, recording_from
from vo_ros.errors import InputError
from vo_ros.recordings.calibration.saving import FILE_NAMES, is_rectified, save_rig
from vo_ros.recordings.trajectory import pose_line, write_trajectory
from vo_ros.report.cloud import CloudWriter
from vo_ros.report.dashboard import Dashboard
from vo_ros.report.dense_files import DenseWriter, earlier_files
from vo_ros.report.output import writing_to
from vo_ros.report.page import Samples, write_page
from vo_ros.report.runner import Result, Runner
from vo_ros.report.summary import figures, summarize
from vo_ros.report.tables import headed
from vo_ros.report.video import VideoWriter
from vo_ros.report.warnings import collecting_warnings

#: Everything that a run may write. An earlier run's are removed, so that none passes for this one's.
_OUTPUTS = (
    *("trajectory.tum", "trajectory_optimized.tum", "trajectory_map.tum", "trajectory.kitti", "landmarks.ply"),
    *("report.json", "evaluation.json", "report.html", "pipeline.mp4", "dense.ply"),
    *(f"learned/{name}" for name in FILE_NAMES),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add_recording_arguments(parser)
    add_config_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="the folder for the results")
    add("--kitti", action="store_true", help="also write trajectory.kitti, with a row for every frame")
    add("--video", action="store_true", help="also write pipeline.mp4, the pipeline at work")
    add("--ar", action="store_true", help="like --video, with a cube and axes that stay fixed in the scene")


def run(options: argparse.Namespace) -> int:
    """Run the odometry. Whatever ends it, the frames so far are written and reported."""
    with collecting_warnings() as warnings:
        _run(options, warnings)
    return 0


def _run(options: argparse.Namespace, warnings: dict[str, str]) -> None:
    config = config_from(options)
    runner = Runner(recording_from(options, config), config)
    samples = Samples(runner.recording.rig.camera, runner.recording.length)
    outputs = [options.out / name for name in _OUTPUTS] + earlier_files(options.out)
    for given in (options.path, *(Path(name).expanduser() for name in (config.load_map, config.save_map) if name)):
        if given.resolve() in (path.resolve() for path in outputs):
            raise InputError(f"{given} would be overwritten by the results; choose another --out")
    for calibration in filter(None, (options.calib, options.calib_right)):
        if {calibration.resolve(), calibration.resolve() / "left.yaml"} & {path.resolve() for path in outputs}:
            raise InputError(f"{calibration} would be overwritten by the results; copy it, or choose another --out")
    with writing_to(options.out):
        for path in outputs:
            path.unlink(missing_ok=True)
        dense = DenseWriter(runner.recording, config, options.out) if config.dense_map else None
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        notes = ["The run was cut short. These are the frames that it reached."]
        try:
            _stream(runner, samples, dense, options)
            notes = []
        finally:
            signal.signal(signal.SIGTERM, handler)
            if runner.last is not None:
                notes += [f"Warning: {each}" for each in warnings.values()]
                _conclude(runner, samples, dense, notes, options.out)
                _save_calibration(runner, options)


def _save_calibration(runner: Runner, options: argparse.Namespace) -> None:
    if not runner.recording.resampled:  # what was learned of our own rectified images does not fit the files
        rectified = bool(options.rectified) or is_rectified(runner.recording.rig)
        save_rig(runner.odometry.learned_rig(), options.out / "learned", rectified)


def _stream(runner: Runner, samples: Samples, dense: DenseWriter | None, options: argparse.Namespace) -> None:
    """Write what grows with the recording frame by frame, so that it is on disk even if the process is killed."""
    out, recording = options.out, runner.recording
    dashboard = Dashboard(recording.rig.camera, recording.mode == "planar", options.ar)
    with ExitStack() as stack:
        tum = stack.enter_context((out / "trajectory.tum").open("w", buffering=1))
        kitti = stack.enter_context((out / "trajectory.kitti").open("w", buffering=1)) if options.kitti else None
        loads_map = runner.map is not None and runner.map.loads
        in_map = stack.enter_context((out / "trajectory_map.tum").open("w", buffering=1)) if loads_map else None
        cloud = stack.enter_context(closing(CloudWriter(out / "landmarks.ply")))
        video = stack.enter_context(closing(VideoWriter(out / "pipeline.mp4")))
        pose = np.eye(4)
        for frame, estimate in stack.enter_context(closing(runner.steps())):
            if estimate.world_from_camera is not None:
                pose = estimate.world_from_camera
                tum.write(pose_line(estimate.stamp_ns, pose))
            if in_map and runner.map and runner.map.pose is not None:
                in_map.write(pose_line(estimate.stamp_ns, runner.map.pose))
            if kitti:  # rows are frames there, so one without a pose repeats the last
                kitti.write(pose_line(estimate.stamp_ns, pose, "kitti"))
            landmarks = runner.odometry.landmarks()
            cloud.add(landmarks)
            samples.add(frame, estimate)
            if dense:
                dense.add(frame, estimate)
            if options.video or options.ar:
                video.add(frame.stamp_ns, dashboard.draw(frame, estimate, landmarks))


def _conclude(runner: Runner, samples: Samples, dense: DenseWriter | None, notes: list[str], out: Path) -> None:
    result = runner.result()
    try:
        saved = runner.save_map()
    finally:  # the map comes first, as it holds the most work, and the results are written whatever becomes of it
        _write_results(runner, result, samples, dense, notes, out)
    if saved:
        print(saved)


def _write_results(
    runner: Runner, result: Result, samples: Samples, dense: DenseWriter | None, notes: list[str], out: Path
) -> None:
    (out / "report.json").write_text(json.dumps(result.report(), indent=2) + "\n")
    if result.evaluation:
        (out / "evaluation.json").write_text(json.dumps(figures(result), indent=2) + "\n")
    if result.closure:
        write_trajectory(out / "trajectory_optimized.tum", result.closure.trajectory)
    if runner.last and runner.last.world_from_camera is None:
        notes = [*notes, f"At the last frame the odometry was {runner.last.state}: {runner.last.reason}"]
    summary, view = summarize(result), ""
    if dense:
        summary["dense"], view = dense.finish(result)
    write_page(out / "report.html", result, summary, notes, samples, view)
    print("\n".join([*notes, headed(summary | {"report": str(out / "report.html")})]))
