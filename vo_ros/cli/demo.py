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
from vo_ros.recordings.scene import street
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
    parser.add_argument("--frames", metavar="N", type=int, help="default: one lap of the street")


def run(options: argparse.Namespace) -> int:
    """Play the scene, and end with the drift and an image of the trajectory."""
    if options.frames is not None and options.frames < 10:
        raise InputError(f"--frames {options.frames} is too few to score; give 10 or more")
    with writing_to(options.out):  # refuse a bad folder before the work, not after it
        recording = street("stereo", options.frames)
    with private_graph(), RosContext() as ros, Harness(ros, recording) as harness:
        print(f"Playing {recording.length} rendered stereo frames through ROS 2 into the stereo node", flush=True)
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


def _shown(recording: Recording) -> Iterator[Frame]:
    """The frames, with a bar on a terminal and a line now and then elsewhere."""
    for done, frame in enumerate(progress(recording.frames(), recording.length), 1):
        yield frame
        if done % _FRAMES_PER_LINE == 0 and not sys.stderr.isatty():
            print(f"{done}/{recording.length} frames", flush=True)
