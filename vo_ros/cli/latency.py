"""`vo_ros latency`: drops, delay, CPU share and memory of the live nodes, on rendered 640x480 images at 30 Hz."""

import argparse
import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.nodes.runtime.context import RosContext
from vo_ros.nodes.tools.harness import Harness, private_graph
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import MODES, Frame, Mode
from vo_ros.recordings.recording import Imu
from vo_ros.recordings.scene import street
from vo_ros.recordings.scene.motion import Motion, imu_samples
from vo_ros.report.tables import table

_FPS = 30
#: Rendering is slower than the camera, so this many frames are kept and driven back and forth.
_KEPT_FRAMES = 150
#: The kernel counts CPU time in hundredths of a second, so an idle node has to be watched for long.
_IDLE_S = 20.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add which nodes to measure, and for how long."""
    parser.add_argument("--mode", action="append", choices=MODES, help="give it again for more; default: all")
    parser.add_argument("--seconds", metavar="S", type=float, default=600.0, help="for each node; default: 600")
    parser.add_argument("--together", action="store_true", help="run the nodes at once, and not in turn")
    parser.add_argument("--imu", action="store_true", help="with use_imu and a 200 Hz IMU; also measures odom_imu")


def run(options: argparse.Namespace) -> int:
    """Measure each node and print a table."""
    longest_s = 3600 if options.imu else 86400  # the IMU's samples are made beforehand
    if not 3 <= options.seconds <= longest_s:
        raise InputError(f"--seconds {options.seconds:g} is out of range; use 3 to {longest_s}")
    modes = list(dict.fromkeys(options.mode or [mode for mode in MODES if not (options.imu and mode == "planar")]))
    for mode in modes:
        Config(use_imu=options.imu).check(mode)
    measure = partial(_measure, seconds=options.seconds, with_imu=options.imu)
    context = multiprocessing.get_context("spawn")
    rows: dict[str, dict[str, object]] = {}
    for group in [modes] if options.together else [[mode] for mode in modes]:
        with ProcessPoolExecutor(len(group), context) as pool:
            rows.update(zip(group, pool.map(measure, group), strict=True))
    print(table(rows, "node", list(rows[modes[0]])))
    return 0


def _stretch(length_m: float) -> Array:
    """The poses of a camera that veers by 20 degrees and back, and slows to a halt at each end."""
    share = (1 - np.cos(np.linspace(0, np.pi, _KEPT_FRAMES))) / 2
    heading, zero = np.radians(20) * np.sin(np.pi * share) ** 2, np.zeros(_KEPT_FRAMES)
    steps = length_m * np.diff(share, prepend=0)[:, None] * np.stack([np.sin(heading), zero, np.cos(heading)], -1)
    return make_pose(so3_exp(np.stack([zero, heading, zero], -1)), np.cumsum(steps, 0))


def _imu_along(route: Array, frames: int) -> Imu:
    """The samples of an IMU that is driven back and forth along a route."""
    poses = np.array(list(islice(cycle([*route, *route[-2:0:-1]]), frames)))
    motion = Motion(np.arange(frames) / _FPS, poses)
    return imu_samples(motion, (frames - 1) * 10**9 // _FPS, route[0, 1, :3], seed=0, noise=1.0)


def _measure(mode: Mode, seconds: float, with_imu: bool) -> dict[str, object]:
    route = _stretch(3.0 if mode == "planar" else 10.0)
    recording = street(mode, route=route, fps=_FPS)
    if with_imu:
        recording = replace(recording, imu=partial(_imu_along, route, round(seconds * _FPS)))
    kept = list(islice(recording.frames(), round(seconds * _FPS)))
    sent: dict[int, float] = {}
    memory_mb: list[float] = []
    #: A steady clock and the node's CPU time, once a second.
    clocks_s: list[tuple[float, float]] = []

    def frames() -> Iterator[Frame]:
        for index, frame in enumerate(islice(cycle(kept + kept[-2:0:-1]), round(seconds * _FPS))):
            stamp_ns = index * 10**9 // _FPS
            yield replace(frame, stamp_ns=stamp_ns)
            sent[stamp_ns] = harness.player.sent_at
            if index % _FPS == 0:
                pages = Path(f"/proc/{harness.process.pid}/statm").read_text().split()[1]
                memory_mb.append(int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6)
                clocks_s.append((time.monotonic(), harness.cpu_s()))

    with private_graph(), RosContext() as ros, Harness(ros, recording) as harness:
        if with_imu:
            harness.listen_to_odom_imu()
        count = harness.play(frames(), 1.0, lockstep=False)
        idle_share = harness.idle_share(min(seconds / 3, _IDLE_S))
    if not harness.answers:
        raise InputError(f"the {mode} node published no odometry; see its messages above")
    delays_ms = [1e3 * (arrived - sent[stamp_ns]) for stamp_ns, (arrived, _) in harness.answers.items()]
    core_ms = np.median([float(report["core_ms"]) for report in harness.reports if report["state"] == "tracking"])
    wall_s, cpu_s = np.subtract(clocks_s[-1], clocks_s[0]).tolist()
    return {
        "frames": count,
        "rate Hz": (count - 1) / (max(sent.values()) - min(sent.values())),
        "dropped %": 100 * (1 - int(harness.reports[-1]["frames"]) / count),
        "resets": int(harness.reports[-1]["resets"]),
        "median ms": float(np.median(delays_ms)),
        "p99 ms": float(np.percentile(delays_ms, 99)),
        "core ms": float(core_ms),
        "added ms": float(np.median(delays_ms) - core_ms),
        "CPU %": 100 * cpu_s / wall_s,
        "CPU ms": 1e3 * cpu_s / ((len(clocks_s) - 1) * _FPS),
        "idle CPU %": 100 * idle_share,
        "MB at 10%": memory_mb[len(memory_mb) // 10],
        "MB at end": memory_mb[-1],
    } | (_odom_imu_columns(np.reshape(harness.propagated, (-1, 2)), sent) if with_imu else {})


def _odom_imu_columns(messages: Array, sent: dict[int, float]) -> dict[str, object]:
    """`messages` holds stamps and arrivals. A sample goes out at its own time between the frames, which were `sent`."""
    if len(messages) < 20:
        raise InputError("the node published nothing on odom_imu; see its messages above")
    stamps_ns, arrived = messages[messages[:, 0] <= max(sent)].T
    delays_ms = 1e3 * (arrived - np.interp(stamps_ns, list(sent), list(sent.values())))
    first, *_, last = np.array_split(delays_ms, 10)
    return {
        "odom_imu Hz": 1e9 * (len(stamps_ns) - 1) / (stamps_ns[-1] - stamps_ns[0]),
        "ms at first": float(np.median(first)),
        "ms at end": float(np.median(last)),
    }
