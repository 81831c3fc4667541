"""The loop closer's own process. It answers each pickled request on standard input, until that closes.

It has no node: it serialises what is to be drawn, and the odometry node publishes the bytes.
"""

import math
import os
import pickle
import signal
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import Path
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, transform
from vo_ros.loops.closer import LoopCloser
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.nodes.odometry.loop_closure import Reply
from vo_ros.nodes.odometry.loop_map import LiveMap
from vo_ros.nodes.odometry.outputs.publishers import MAX_PATH_POSES
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.rclpy_messages import cloud_message, header, pose_message, xyz
from vo_ros.odometry.frame import Estimate

_LINE_WIDTH_M = 0.05
_MOST_LANDMARKS = 100_000
#: The map's landmarks are gathered again after at least this long, and this many times as long as that last took.
_CLOUD_PERIOD_S, _CLOUD_REST = 2.0, 30


class Server:
    """Each public method answers the request of its name."""

    def __init__(self) -> None:
        self._frame = ""
        self._closer: LoopCloser | MapKeeper | None = None
        self._map: LiveMap | None = None
        #: For the next reply. The thread that saves adds to them too.
        self.warnings: deque[str] = deque()
        self._cloud_revision, self._cloud_due = -1, -math.inf

    def open(self, settings: Settings) -> Reply:
        """Read the saved map, if there is one."""
        self._frame = settings.map_frame_id
        if settings.keeps_map:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to us too, and the node has yet to save
            self._map = LiveMap(settings, self.warnings.append)
        return Reply()

    def frame(self, setup: Any, estimate: Estimate, odom_from_world: Array, mount: Array, wanted: set[str]) -> Reply:
        """Take an estimate, of a new core if there is a set-up, and draw the topics that are wanted."""
        if setup is not None and self._map is not None:
            rig, mode, settings = setup
            self._map.begin(rig, mode, settings, mount)
            self._closer = self._map.keeper
        elif setup is not None:
            self._closer = LoopCloser(*setup)
        closer, head = self._closer, header(estimate.stamp_ns, self._frame)
        assert closer is not None
        if isinstance(closer, LoopCloser):
            closed, ros_from_map = closer.add(estimate), odom_from_world
            reply = Reply(loops=closer.loop_count, correction=closer.correction)
        else:
            assert self._map is not None
            closed, ros_from_map = self._map.add(estimate, odom_from_world, mount), self._map.ros_from_map
            reply = self.idle(wanted)
            reply.loops, reply.localization, reply.ros_from_map = closer.loop_count, closer.localization, ros_from_map
        if closed or wanted & {"map_path", "loops"}:
            reply.drawn |= _drawn(closer, head, ros_from_map, invert(mount))
        return reply

    def idle(self, wanted: set[str]) -> Reply:
        """Do what a map needs now and then."""
        assert self._map is not None
        self._map.save_if_due()
        return Reply(drawn=self._cloud(self._map) if "map_landmarks" in wanted else {})

    def hint(self, ros_from_base: Array, covariance: Array) -> Reply:
        """Take `initialpose`."""
        assert self._map is not None
        self._map.hint(ros_from_base, covariance)
        return Reply()

    def save(self, last: bool) -> Reply:
        """Save the map, after the `last` frame or between two."""
        assert self._map is not None
        if last:
            self._map.finish()
        return Reply(text=self._map.save())

    def _cloud(self, live: LiveMap) -> dict[str, bytes]:
        began = time.monotonic()
        if live.revision == self._cloud_revision or began < self._cloud_due:
            return {}
        if (saved := live.snapshot()) is None or saved.ros_from_map is None:
            return {}
        points = transform(saved.ros_from_map, saved.landmarks(_MOST_LANDMARKS)[0])
        # Without a stamp, RViz keeps the cloud in `map` by the newest transform. The intensity is the height.
        cloud = serialize_message(cloud_message(header(0, self._frame), points, points[:, 2]))
        self._cloud_revision = live.revision
        self._cloud_due = began + max(_CLOUD_PERIOD_S, _CLOUD_REST * (time.monotonic() - began))
        return {"map_landmarks": cloud}


def serve() -> None:
    """Answer `LoopClosure`."""
    os.nice(10)  # where cores are few, frames come first
    requests, replies, server = sys.stdin.buffer, sys.stdout.buffer, Server()
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the node has ended
        while True:
            name, *arguments = pickle.load(requests)
            try:
                reply = getattr(server, name)(*arguments)
            except InputError as error:
                reply = Reply(text=str(error), refused=True)
            reply.warnings = [server.warnings.popleft() for _ in range(len(server.warnings))]
            pickle.dump(reply, replies)
            replies.flush()


def _drawn(closer: LoopCloser | MapKeeper, head: Any, ros_from_map: Array, camera_from_base: Array) -> dict[str, bytes]:
    stamps_ns, poses = closer.path()
    poses = ros_from_map @ poses @ camera_from_base
    shown = np.linspace(0, len(poses) - 1, min(len(poses), MAX_PATH_POSES)).round().astype(int)
    path = Path(header=head, poses=[pose_message(int(stamps_ns[at]), head.frame_id, poses[at]) for at in shown])
    loops_ns = closer.loops()
    ends = poses[np.searchsorted(stamps_ns, loops_ns[np.isin(loops_ns, stamps_ns).all(1)].ravel()), :3, 3]
    edges = Marker(header=head, ns="loops", type=Marker.LINE_LIST, points=[xyz(Point, end) for end in ends])
    edges.action = Marker.ADD if len(ends) else Marker.DELETE
    edges.scale.x, edges.color = _LINE_WIDTH_M, ColorRGBA(r=1.0, g=0.3, b=0.2, a=1.0)
    return {"map_path": serialize_message(path), "loops": serialize_message(MarkerArray(markers=[edges]))}


if __name__ == "__main__":
    serve()
