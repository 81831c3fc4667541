"""Dispatch to a subcommand, and turn bad input into one message and exit status 2."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from vo_ros.errors import InputError
from vo_ros.nodes.runtime.installation import missing_module

#: Each is a module of this package with `add_arguments(parser)` and `run(options) -> int`.
COMMANDS = {
    "demo": "play the rendered scene through the real player and stereo node",
    "run": "turn a recording into a trajectory and a report, with no ROS",
    "node": "start an odometry node",
    "play": "publish a recording on the nodes' topics",
    "convert": "write a recording as a rosbag2",
    "eval": "score a trajectory against ground truth",
    "map": "describe or export a saved map",
    "compare": "run variants of the pipeline side by side",
    "calibrate": "calibrate a camera from chessboard images",
    "doctor": "check the runtime and the cameras on a live graph",
    "benchmark": "measure accuracy and speed on data sets",
    "latency": "measure the live nodes' drops, delay, CPU share and memory",
    "render": "write the rendered scene as a recording",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `vo_ros` and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    # BLAS reads these when NumPy loads. Its threads slow our small solves and spin beside other nodes.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="vo_ros: warning: %(message)s")
    parser = argparse.ArgumentParser(prog="vo_ros", description="Visual odometry for ROS 2.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:  # import only what runs, so that `run` needs no ROS and a node no plotting
                module = importlib.import_module(f"vo_ros.cli.{name}")
                module.add_arguments(command)
        options = parser.parse_args(words)
        return int(module.run(options))
    except InputError as error:
        print(f"vo_ros: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        if not error.name or "." in error.name or error.name in sys.stdlib_module_names:
            raise  # no install of a package would mend it
        print(f"vo_ros: {missing_module(error.name)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
