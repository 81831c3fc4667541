"""A process's life in ROS: start-up, spinning, and a clean end on Ctrl-C or SIGTERM.

Nothing heavy is imported here, so that the signals are ours from the first moment.
"""

import signal
import time
from collections.abc import Callable, Sequence
from typing import Any

from vo_ros.errors import InputError
from vo_ros.nodes.runtime.dds_profile import use_large_buffers

_SPIN_S = 0.1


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
                "in the vo_ros folder, in a venv"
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

    def serve(self, node: Any) -> None:
        """Run one node's callbacks until the process must end, at less cost than `spin`, and destroy it at the end."""
        from vo_ros.nodes.runtime.executor import serve

        self._nodes.append(node)
        serve(node, self.stopping)

    def _stop(self, *_: object) -> None:
        self._stopping = True
