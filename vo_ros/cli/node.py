"""`vo_ros node`, and the four executables that `ros2 run` starts."""

import argparse
import gc
import sys
from functools import partial

from vo_ros.cli.main import main
from vo_ros.nodes.runtime.context import RosContext

#: As in odometry.frame, which would load NumPy before the signals are ours.
_MODES = ("mono", "stereo", "rgbd", "planar")


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --ros-args, which takes the rest of the line."""
    parser.add_argument(
        "--ros-args", nargs=argparse.REMAINDER, default=[], help="the rest is for ROS: -p KEY:=VALUE, -r FROM:=TO"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the mode and ROS's arguments."""
    parser.add_argument("mode", choices=_MODES)
    add_ros_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Run a node until Ctrl-C or SIGTERM."""
    with RosContext(options.ros_args) as ros:
        from vo_ros.nodes.runtime.selection import load_runtime

        runtime = load_runtime(ros.stopping)
        if not ros.stopping():
            import cv2

            from vo_ros.nodes.odometry.node import OdometryNode

            cv2.setNumThreads(1)  # on images this small, OpenCV's pool spins for longer than it works
            node = OdometryNode(options.mode, runtime)
            # The executor must get the interpreter from the tracking thread soon, or a new frame is noticed late.
            sys.setswitchinterval(0.001)
            gc.freeze()  # a full collection would walk every imported module in the middle of a frame
            ros.serve(node)
    return 0


def _executable(mode: str) -> int:
    return main(["node", mode, *sys.argv[1:]])


mono, stereo, rgbd, planar = (partial(_executable, mode) for mode in _MODES)
