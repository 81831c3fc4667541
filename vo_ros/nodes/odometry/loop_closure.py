"""Loop closure beside a live node. It runs in another process, as a thread would take the interpreter from frames."""

import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert
from vo_ros.loops.correction import Correction, levelled
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.odometry.side_process import spawn, stop
from vo_ros.odometry.frame import Estimate, Mode

if TYPE_CHECKING:
    from vo_ros.loops.maps.belief import Localization

#: Estimates that may wait for a busy closer. Beyond that the oldest are skipped.
_BACKLOG = 60
_DRAW_PERIOD_S = 1.0
#: How long the last save may take.
_LAST_SAVE_S = 120.0
_STOPPED = "loop closure has stopped, and map -> odom stays as it is; please report it"
_DOWN = np.array([0.0, 0, -1])


@dataclass(eq=False)
class Reply:
    """The closer's answer to one request."""

    #: What was done, or why it was refused.
    text: str = ""
    refused: bool = False
    warnings: list[str] = field(default_factory=list)
    #: Serialised messages by topic.
    drawn: dict[str, bytes] = field(default_factory=dict)
    #: The rest answers a frame: with a correction, or else from a map that is loaded or saved.
    loops: int = 0
    correction: Correction | None = None
    localization: "Localization | None" = None
    ros_from_map: Array = field(default_factory=lambda: np.eye(4))


class LoopClosure:
    """Hands estimates to the closer without ever waiting for it, and publishes what that draws."""

    def __init__(self, node: Any, settings: Settings, diagnostics: Diagnostics) -> None:
        """Only here does it wait: for a saved map to be read, so that a bad file stops the node at once."""
        self._logger, self._settings, self._diagnostics = node.get_logger(), settings, diagnostics
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        topics = {"map_path": Path, "loops": MarkerArray} | (
            {"map_landmarks": PointCloud2} if settings.keeps_map else {}
        )
        self._publishers = {topic: node.create_publisher(kind, topic, latched) for topic, kind in topics.items()}
        self._setup: tuple[Rig, Mode, Settings] | None = None
        #: The answer to the newest frame, after the set-up that it belongs to.
        self._newest: tuple[object, Reply] = None, Reply()
        #: Each request, after what to call with its reply. Frames have no such call.
        self._waiting: deque[tuple[Any, ...]] = deque()
        self._changed, self._closed, self._stopped = threading.Condition(), False, False
        self._drawn_at = -math.inf
        self._process = spawn("vo_ros.nodes.odometry.loop_process")
        self._thread = threading.Thread(target=self._run, name="loops", daemon=True)
        self._thread.start()
        if not settings.keeps_map:
            self.ask(lambda _: None, "open", settings)
        elif (reply := self._wait_for(None, "open", settings)).refused:
            self._end()
            raise InputError(reply.text)

    def begin(self, rig: Rig, mode: Mode, settings: Settings) -> None:
        """Go on with a new core. Without a saved map, that forgets every place."""
        self._setup = rig, mode, settings

    def add(self, estimate: Estimate, odom_from_world: Array, base_from_camera: Array) -> None:
        """Queue an estimate for the closer."""
        with self._changed:
            frames = [index for index, request in enumerate(self._waiting) if request[0] is None]
            if len(frames) >= _BACKLOG:
                del self._waiting[frames[0]]
            self._waiting.append((None, self._setup, estimate, odom_from_world, base_from_camera))
            self._changed.notify()

    def ask(self, done: Callable[[Reply], None], *request: Any) -> None:
        """Queue a call of one of `loop_process.Server`'s methods. Another thread passes its reply to `done`."""
        with self._changed:
            if self._stopped:
                done(Reply(_STOPPED, refused=True))
            else:
                self._waiting.append((done, *request))
                self._changed.notify()

    def map_from_odom(self, estimate: Estimate, odom_from_world: Array) -> Array:
        """Return the newest correction, as it applies at a frame that has a pose."""
        (setup, reply), pose = self._newest, estimate.world_from_camera
        if setup is not self._setup or reply.correction is None or pose is None:
            return np.eye(4)
        corrected, in_odom = odom_from_world @ reply.correction.map_from_world(pose) @ pose, odom_from_world @ pose
        if estimate.gravity is not None:  # both frames are level
            corrected = levelled(corrected, _DOWN @ in_odom[:3, :3], _DOWN)
        return corrected @ invert(in_odom)

    def locate(self, estimate: Estimate) -> tuple[Array, Array] | None:
        """Return the camera's pose in a saved map's `map`, with the covariance (6, 6) of a twist in the camera."""
        setup, reply = self._newest
        located = reply.localization.locate(estimate) if setup is self._setup and reply.localization else None
        return None if located is None else (reply.ros_from_map @ located[0], located[1])

    def close(self) -> None:
        """Save the map if that was asked for, and end the closer."""
        if self._settings.save_map:
            reply = self._wait_for(_LAST_SAVE_S, "save", True)
            if reply.refused:
                self._logger.error(f"save_map: {reply.text}")
            else:
                self._logger.info(reply.text)
        self._end()

    def _wait_for(self, seconds: float | None, *request: Any) -> Reply:
        replies, answered = [Reply("the closer does not answer; the last save stands", refused=True)], threading.Event()

        def done(reply: Reply) -> None:
            replies.append(reply)
            answered.set()

        self.ask(done, *request)
        answered.wait(seconds)
        return replies[-1]

    def _end(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        stop(self._process, self._thread)

    def _run(self) -> None:
        done = None
        try:
            while (request := self._next()) is not None:
                done, *words = request
                if done is None:
                    self._send_frame(*words)
                else:
                    done(self._converse(*words))
        except (OSError, EOFError, pickle.UnpicklingError):
            if not self._closed:
                self._diagnostics.warn(_STOPPED)
        with self._changed:
            self._stopped = True
            for each in filter(None, [done, *(request[0] for request in self._waiting)]):
                each(Reply(_STOPPED, refused=True))

    def _next(self) -> tuple[Any, ...] | None:
        """Wait for a request. When frames stop, a map may still have to be saved or shown."""
        patience_s = _DRAW_PERIOD_S if self._settings.keeps_map else None
        with self._changed:
            if self._changed.wait_for(lambda: self._waiting or self._closed, patience_s):
                return None if self._closed else self._waiting.popleft()
        return (lambda _: None), "idle", self._wanted()

    def _wanted(self) -> set[str]:
        if time.monotonic() - self._drawn_at < _DRAW_PERIOD_S:
            return set()
        return {topic for topic, publisher in self._publishers.items() if publisher.get_subscription_count()}

    def _send_frame(self, setup: object, *frame: Any) -> None:
        reply = self._converse("frame", None if setup is self._newest[0] else setup, *frame, self._wanted())
        self._newest = setup, reply
        self._diagnostics.count_loops(reply.loops)

    def _converse(self, *request: Any) -> Reply:
        assert self._process.stdin and self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        reply: Reply = pickle.load(self._process.stdout)
        for warning in reply.warnings:
            self._diagnostics.warn(warning)
        for topic, serialised in reply.drawn.items():
            self._publishers[topic].publish(serialised)
            self._drawn_at = time.monotonic()
        return reply
