"""A node in a process of its own, fed by the player on a graph of their own: for the demo and the benchmark."""

import fcntl
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert
from vo_ros.messages.names import BASE_FROM_OPTICAL
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.runtime.selection import load_runtime
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.trajectory import Trajectory

_START_S = 60.0


@contextmanager
def private_graph() -> Iterator[None]:
    """Keep this process and its children on this computer, in a domain that no other such graph has.

    A robot's own graph must never get a rendered camera's /tf and /clock.
    """
    for domain in random.sample(range(50, 101), 51):
        with Path(tempfile.gettempdir(), f"vo_ros-{os.getuid()}-domain-{domain}").open("a") as claim:
            try:
                fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
                continue
            os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
            if os.environ.get("ROS_DISTRO") == "humble":
                os.environ["ROS_LOCALHOST_ONLY"] = "1"
            for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
                os.environ.pop(variable, None)
            yield
            return
    raise InputError("every ROS domain from 50 to 100 is taken by another vo_ros; end some of them")


class Harness:
    """Plays frames into a node and keeps what comes back. A context, which ends the node.

    The node uses the recording's IMU, if that has one.
    """

    def __init__(self, ros: RosContext, recording: Recording) -> None:
        from diagnostic_msgs.msg import DiagnosticArray
        from nav_msgs.msg import Odometry

        from vo_ros.nodes.tools.player import Player

        imu = recording.imu()
        self._ros, self._mode = ros, recording.mode
        self._arguments = ["--ros-args", "-p", "use_imu:=true"] if imu else []
        self.player = Player(ros, load_runtime(ros.stopping), recording.mode, recording.rig, imu=imu)
        #: By stamp: `time.monotonic()` when the odometry arrived, and its pose message.
        self.answers: dict[int, tuple[float, Any]] = {}
        #: The stamp of each message on `odom_imu`, and when it arrived.
        self.propagated: list[tuple[int, float]] = []
        #: The values of each diagnostics message.
        self.reports: list[dict[str, str]] = []
        self.player.create_subscription(Odometry, "odom", self._on_odometry, 100)
        self.player.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def __enter__(self) -> "Harness":
        command = [sys.executable, "-m", "vo_ros", "node", self._mode, *self._arguments]
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()

    def listen_to_odom_imu(self) -> None:
        """Fill `propagated` from now on."""
        from nav_msgs.msg import Odometry

        self.player.create_subscription(
            Odometry, "odom_imu", lambda message: self.propagated.append((stamp_ns(message), time.monotonic())), 100
        )

    def play(self, frames: Iterable[Frame], rate: float, lockstep: bool) -> int:
        """Play once the node is up, wait for its last answers, and return how many frames went out."""
        self._ros.spin(_START_S, lambda: self.reports or self.process.poll() is not None)
        if self.reports:
            self.player.wait_for_subscriber(lockstep, _START_S, alone=True)
        elif not self._ros.stopping():
            raise InputError("the node was not heard from; see its messages above, and let UDP pass on loopback")
        count = self.player.play(self._while_alive(frames), rate, lockstep)
        self._ros.spin(1.2)
        if self._ros.stopping():
            raise KeyboardInterrupt
        return count

    def cpu_s(self) -> float:
        """Return the CPU time that all threads of the node's process have taken."""
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def idle_share(self, seconds: float) -> float:
        """Send nothing for a while, and return the share of a core that the node takes meanwhile."""
        before_s, started = self.cpu_s(), time.monotonic()
        self._ros.spin(seconds)
        if self._ros.stopping():
            raise KeyboardInterrupt
        return (self.cpu_s() - before_s) / (time.monotonic() - started)

    def trajectory(self) -> Trajectory:
        """Return the camera's poses, in its own first frame."""
        poses = np.reshape([pose_from_message(pose) for _, pose in self.answers.values()], (-1, 4, 4))
        cameras = poses @ BASE_FROM_OPTICAL
        return Trajectory(np.array(list(self.answers), np.int64), invert(cameras[:1]) @ cameras)

    def _while_alive(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if self.process.poll() is not None and not self._ros.stopping():
                raise InputError(f"the node ended with status {self.process.returncode}; see its messages above")
            yield frame

    def _on_odometry(self, message: Any) -> None:
        self.answers[stamp_ns(message)] = time.monotonic(), message.pose.pose

    def _on_diagnostics(self, message: Any) -> None:
        self.reports.append({pair.key: pair.value for pair in message.status[0].values})
