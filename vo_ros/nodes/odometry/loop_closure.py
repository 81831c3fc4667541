"""Loop closure beside a live node. It runs in another process, as a thread would take the interpreter from frames."""

import math
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import MarkerArray

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.odometry.frame import Estimate, Mode

#: Estimates that may wait for a busy closer. Beyond that the oldest are skipped.
_BACKLOG = 60
_DRAW_PERIOD_S = 1.0


class LoopClosure:
    """Hands estimates to the closer without ever waiting for it, and publishes `map_path` and `loops`."""

    def __init__(self, node: Any, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers = (
            node.create_publisher(Path, "map_path", latched),
            node.create_publisher(MarkerArray, "loops", latched),
        )
        self._setup: tuple[Rig, Mode, Settings] | None = None
        #: The newest correction, after the set-up that it belongs to.
        self._correction: tuple[object, Any] = None, None
        self._waiting: deque[tuple[Any, ...]] = deque(maxlen=_BACKLOG)
        self._changed, self._closed = threading.Condition(), False
        command, pipe = [sys.executable, "-m", "vo_ros.nodes.odometry.loop_process"], subprocess.PIPE
        # A session of its own keeps Ctrl-C from it. It ends when its input closes.
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
        self._thread = threading.Thread(target=self._run, name="loops", daemon=True)
        self._thread.start()

    def begin(self, rig: Rig, mode: Mode, settings: Settings) -> None:
        """Forget every place, for a new core."""
        self._setup = rig, mode, settings

    def add(self, estimate: Estimate, odom_from_world: Array, base_from_camera: Array) -> None:
        """Queue an estimate for the closer."""
        with self._changed:
            self._waiting.append((self._setup, estimate, odom_from_world, invert(base_from_camera)))
            self._changed.notify()

    def map_from_odom(self, world_from_camera: Array, odom_from_world: Array) -> Array:
        """Return the newest correction, as it applies at a pose."""
        setup, correction = self._correction
        if setup is not self._setup:
            return np.eye(4)
        return odom_from_world @ correction.map_from_world(world_from_camera) @ invert(odom_from_world)

    def close(self) -> None:
        """End the closer, which holds nothing that needs saving."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._process.kill()
        self._thread.join()
        with suppress(BrokenPipeError):
            self._process.communicate()

    def _run(self) -> None:
        try:
            self._converse(self._process.stdin, self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if not self._closed:
                self._diagnostics.warn("loop closure has stopped, and map -> odom stays as it is; please report it")

    def _converse(self, requests: Any, replies: Any) -> None:
        current, drawn_at = None, -math.inf
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                setup, *rest = self._waiting.popleft()
            due = time.monotonic() - drawn_at > _DRAW_PERIOD_S
            draw = due and any(publisher.get_subscription_count() for publisher in self._publishers)
            pickle.dump((None if setup is current else setup, *rest, draw), requests)
            requests.flush()
            correction, count, drawn = pickle.load(replies)
            current, self._correction = setup, (setup, correction)
            self._diagnostics.count_loops(count)
            for publisher, serialised in zip(self._publishers, drawn, strict=False):
                publisher.publish(serialised)
                drawn_at = time.monotonic()
