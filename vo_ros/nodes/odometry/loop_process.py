"""The loop closer's own process. It answers each pickled request on standard input, until that closes.

It has no node: it serialises the corrected path and the markers, and the odometry node publishes the bytes.
"""

import os
import pickle
import sys
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import Path
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from vo_ros.arrays import Array
from vo_ros.loops.closer import LoopCloser
from vo_ros.nodes.odometry.outputs.publishers import MAX_PATH_POSES
from vo_ros.nodes.runtime.rclpy_messages import header, pose_message, xyz

_LINE_WIDTH_M = 0.05


def serve() -> None:
    """Run a closer for each set-up that `LoopClosure` sends."""
    os.nice(10)  # where cores are few, frames come first
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the node has ended
        while True:
            setup, estimate, odom_from_world, camera_from_base, draw = pickle.load(requests)
            if setup is not None:
                closer, frame = LoopCloser(*setup), setup[2].map_frame_id
            closed = closer.add(estimate)
            head = header(estimate.stamp_ns, frame)
            drawn = _drawn(closer, head, odom_from_world, camera_from_base) if closed or draw else []
            pickle.dump((closer.correction, closer.loop_count, list(map(serialize_message, drawn))), replies)
            replies.flush()


def _drawn(closer: LoopCloser, head: Any, odom_from_world: Array, camera_from_base: Array) -> list[Any]:
    stamps_ns, poses = closer.path()
    poses = odom_from_world @ poses @ camera_from_base
    shown = np.linspace(0, len(poses) - 1, min(len(poses), MAX_PATH_POSES)).round().astype(int)
    path = Path(header=head, poses=[pose_message(int(stamps_ns[at]), head.frame_id, poses[at]) for at in shown])
    ends = poses[np.searchsorted(stamps_ns, closer.loops().ravel()), :3, 3]
    edges = Marker(header=head, ns="loops", type=Marker.LINE_LIST, points=[xyz(Point, end) for end in ends])
    edges.action = Marker.ADD if len(ends) else Marker.DELETE
    edges.scale.x, edges.color = _LINE_WIDTH_M, ColorRGBA(r=1.0, g=0.3, b=0.2, a=1.0)
    return [path, MarkerArray(markers=[edges])]


if __name__ == "__main__":
    serve()
