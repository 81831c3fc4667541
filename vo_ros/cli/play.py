"""`vo_ros play`: publish a recording on the nodes' topics."""

import argparse
import math
from collections.abc import Iterator

from vo_ros.cli.inputs import add_config_arguments, add_recording_arguments, config_from, recording_from
from vo_ros.cli.node import add_ros_arguments
from vo_ros.errors import InputError
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.runtime.selection import load_runtime
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Recording
from vo_ros.report.progress import progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the recording, and how to play it."""
    add_recording_arguments(parser)
    add = parser.add_argument_group("playing").add_argument
    add("--rate", metavar="X", type=float, default=1.0, help="times the recording's own pace; inf for no pauses")
    add("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    add("--start", metavar="S", type=float, default=0.0, help="seconds after the first frame at which to start")
    add("--end", metavar="S", type=float, default=math.inf, help="seconds after the first frame at which to end")
    add("--lockstep", action="store_true", help="wait for the node after each frame, so that it loses none")
    add("--no-wait", action="store_true", help="start without waiting for a subscriber")
    add("--compressed", action="store_true", help="publish JPEG and compressedDepth, for image_transport:=compressed")
    add_config_arguments(parser)
    add_ros_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Play until the end, Ctrl-C or SIGTERM."""
    if not options.rate > 0:
        raise InputError(f"--rate {options.rate:g} plays nothing; give a number above 0")
    if not 0 <= options.start <= options.end:
        raise InputError(f"--start {options.start:g} and --end {options.end:g} leave nothing; need 0 <= start <= end")
    if options.lockstep and options.no_wait:
        raise InputError("--lockstep needs a node to wait for; leave out --no-wait")
    with RosContext(options.ros_args) as ros:
        from vo_ros.nodes.tools.player import Player

        recording = recording_from(options, config_from(options))
        runtime = load_runtime(ros.stopping)
        player = Player(ros, runtime, recording.mode, recording.rig, options.compressed, recording.imu())
        if not options.no_wait:
            player.wait_for_subscriber(options.lockstep)
        total = 0
        while not ros.stopping():
            frames = progress(_between(recording, options.start, options.end), recording.length, recording.name)
            total += player.play(frames, options.rate, options.lockstep)
            if not total and not ros.stopping():
                raise InputError(f"{options.path} has no frame between --start and --end; give earlier times")
            if not options.loop:
                break
            ros.spin(0.1)
        player.flush()
    print(f"played {total} {recording.mode} frames of {recording.name}")
    return 0


def _between(recording: Recording, start_s: float, end_s: float) -> Iterator[Frame]:
    first_ns = None
    for frame in recording.frames():
        first_ns = frame.stamp_ns if first_ns is None else first_ns
        elapsed_s = round((frame.stamp_ns - first_ns) * 1e-9, 6)
        if elapsed_s > end_s:
            return
        if elapsed_s >= start_s:
            yield frame
