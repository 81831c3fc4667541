"""A process's life in ROS: the DDS profile, start-up, spinning, and a clean end on Ctrl-C or SIGTERM.

Nothing heavy is imported here, so that the signals are ours from the first moment.
"""

import os
import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from vo_ros.errors import InputError

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_SPIN_S = 0.1


def config_folder() -> Path:
    """Return the shipped `config` folder, of a checkout or of an install by pip or colcon."""
    package = Path(__file__).resolve().parents[2]
    places = [package.parent / "config", *(prefix / "share/vo_ros/config" for prefix in package.parents)]
    for place in places:
        if (place / "fastdds.xml").exists():
            return place
    raise InputError(f"vo_ros's config folder is not beside or above {package}; install the package again")


def use_large_buffers() -> None:
    """Select our Fast DDS profile, without which many images are lost, unless the user has one."""
    if any(map(os.environ.get, _PROFILE_VARIABLES)) or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists():
        return
    # Where ROS is told to stay on this computer it adds its own UDP transport, and one of ours would undo that.
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF")
    local = local or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    for variable in _PROFILE_VARIABLES:
        os.environ[variable] = str(config_folder() / ("fastdds_localhost.xml" if local else "fastdds.xml"))


class RosContext:
    """A context in which rclpy runs, and SIGINT and SIGTERM only make `stopping` true."""

    def __init__(self, ros_arguments: Sequence[str] = ()) -> None:
        self._arguments = ["vo_ros", "--ros-args", *ros_arguments]
        self._stopping = False
        self._nodes: list[Any] = []

    def __enter__(self) -> "RosContext":
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        try:
            import rclpy
            from rclpy.executors import SingleThreadedExecutor
            from rclpy.signals import SignalHandlerOptions
        except ImportError as error:
            raise InputError(
                f"this command needs ROS 2 ({error}); source your ROS install, or run `pip install '.[ros]'` "
                "in the vo_ros folder, in a venv of Python 3.11"
            ) from None
        use_large_buffers()
        try:
            rclpy.init(args=self._arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS does not start: {str(error).split(', at ')[0]}; check --ros-args") from None
        self._shutdown, self._executor = rclpy.shutdown, SingleThreadedExecutor()
        return self

    def __exit__(self, *_: object) -> None:
        for node in self._nodes:
            node.destroy_node()
        self._executor.shutdown()
        self._shutdown()
        # Python would restore the default on its way out, and a second Ctrl-C would then change the exit status.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    def stopping(self) -> bool:
        """Whether the process was told to end."""
        return self._stopping

    def add(self, node: Any) -> None:
        """Serve a node's callbacks, and destroy it at the end."""
        self._nodes.append(node)
        self._executor.add_node(node)

    def spin(self, seconds: float = float("inf"), until: Callable[[], object] = lambda: False) -> bool:
        """Run callbacks until `until` holds, the time is up, or the process must end. Return whether it holds."""
        deadline = time.monotonic() + seconds
        while not until():
            left = deadline - time.monotonic()
            if left <= 0 or self._stopping:
                return False
            self._executor.spin_once(timeout_sec=min(left, _SPIN_S))
        return True

    def _stop(self, *_: object) -> None:
        self._stopping = True
