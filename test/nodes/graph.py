"""Real rclpy in the test process. A function and not a fixture, as launch_testing has no fixtures."""

import atexit
from contextlib import ExitStack
from functools import cache

from vo_ros.nodes.runtime.dds_profile import use_large_buffers
from vo_ros.nodes.runtime.selection import load_runtime
from vo_ros.nodes.tools.harness import private_graph


@cache
def join_private_graph():
    """Start rclpy, once, on a graph that only this process and its children are on. Return the runtime."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    held = ExitStack()
    atexit.register(held.close)
    held.enter_context(private_graph())
    use_large_buffers()
    runtime = load_runtime()
    assert not runtime.tf_problem
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    held.callback(rclpy.shutdown)
    return runtime
