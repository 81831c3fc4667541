"""`vo_ros demo`: the rendered street through the real player and stereo node."""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.tools.harness import Harness, private_graph
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.scene import flight_route, street
from vo_ros.recordings.trajectory import write_trajectory
from vo_ros.report import plots
from vo_ros.report.metrics import describe, evaluate_run
from vo_ros.report.output import writing_to
from vo_ros.report.progress import progress
from vo_ros.report.tables import headed

_FRAMES_PER_LINE = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add where the result goes, and how much to play."""
    parser.add_argument("--out", metavar="DIR", type=Path, default=Path("out/demo"), help="default: %(default)s")
    parser.add_argument("--frames", metavar="N", type=int, help="default: one lap of the street, or the whole flight")
    parser.add_argument("--imu", action="store_true", help="an agile flight with motion blur, tracked with an IMU")


def run(options: argparse.Namespace) -> int:
    """Play the scene, and end with the drift and an image of the trajectory."""
    if options.frames is not None and options.frames < 10:
        raise InputError(f"--frames {options.frames} is too few to score; give 10 or more")
    with writing_to(options.out):  # refuse a bad folder before the work, not after it
        recording = _flight(options.frames) if options.imu else street("stereo", options.frames)
    with private_graph(), RosContext() as ros, Harness(ros, recording) as harness:
        what = f"{recording.length} rendered stereo frames{' and an IMU' * options.imu}"
        print(f"Playing {what} through ROS 2 into the stereo node", flush=True)
        harness.play(_shown(recording), math.inf, lockstep=True)
    trajectory = harness.trajectory()
    evaluation = evaluate_run(recording.groundtruth, trajectory, with_scale=False)
    if evaluation is None:
        raise InputError("the node published no odometry; see its messages above")
    image = options.out / "trajectory.png"
    with writing_to(options.out):
        write_trajectory(options.out / "trajectory.tum", trajectory)
        plots.save(plots.plot_paths({"odometry": evaluation.estimate}, evaluation.ground_truth), image)
    poses = {"poses": f"{len(trajectory)} of {recording.length} frames, received on odom"}
    print(headed(poses | describe(evaluation.figures, with_scale=False) | {"image": str(image)}))
    return 0


def _flight(frames: int | None) -> Recording:
    route = flight_route() if frames is None else flight_route(frames)
    return street("stereo", route=route, fps=30, imu=True, motion_blur_s=0.005)


def _shown(recording: Recording) -> Iterator[Frame]:
    """The frames, with a bar on a terminal and a line now and then elsewhere."""
    for done, frame in enumerate(progress(recording.frames(), recording.length), 1):
        yield frame
        if done % _FRAMES_PER_LINE == 0 and not sys.stderr.isatty():
            print(f"{done}/{recording.length} frames", flush=True)
