"""`vo_ros doctor`: which runtime this is, which cameras are live, and the command that starts each one's node."""

import argparse
import math
import os
import platform

import cv2
import numpy as np

from vo_ros.errors import InputError
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.runtime.dds_profile import describe_profile
from vo_ros.nodes.runtime.selection import load_runtime
from vo_ros.report.tables import headed

_SEARCH_S = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add how long to listen."""
    parser.add_argument("--seconds", metavar="S", type=float, default=5.0, help="how long to listen; default: 5")


def run(options: argparse.Namespace) -> int:
    """Print the findings. They are the result, so a camera with a problem is not a failure of the command."""
    if not 0 < options.seconds <= 600:
        raise InputError(f"--seconds {options.seconds:g} is out of range; use more than 0, up to 600")
    with RosContext() as ros:
        from rclpy.utilities import get_rmw_implementation_identifier

        from vo_ros.nodes.tools.doctor import Doctor

        runtime = load_runtime(ros.stopping)
        middleware, domain = get_rmw_implementation_identifier(), os.environ.get("ROS_DOMAIN_ID") or "0"
        facts = {
            "runtime": runtime.describe(),
            "middleware": f"rclpy on {middleware}, domain {domain}",
            "DDS profile": describe_profile(middleware),
            "libraries": f"Python {platform.python_version()}, NumPy {np.__version__}, OpenCV {cv2.__version__}",
        }
        print(headed(facts | ({"TF is off": runtime.tf_problem} if runtime.tf_problem else {})), flush=True)
        ros.add(doctor := Doctor(runtime))
        for _ in range(math.ceil(options.seconds / _SEARCH_S)):
            doctor.discover()
            ros.spin(_SEARCH_S)
        if ros.stopping():
            raise KeyboardInterrupt
        verdicts = doctor.verdicts()
    for verdict in verdicts:
        print(f"\n{verdict.title}", *(f"  {grade:<8}{text}" for grade, text in verdict.findings), sep="\n")
        print("  Start it with:" if verdict.usable else "  Once that is mended, start it with:")
        print(f"    {verdict.command}")
    if not verdicts:
        print(f"\nNo camera publishes images in domain {domain}. Start its driver, and check ROS_DOMAIN_ID.")
    return 0
