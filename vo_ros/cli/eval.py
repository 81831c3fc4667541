"""`vo_ros eval`: score a trajectory against ground truth."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from vo_ros.errors import InputError
from vo_ros.recordings.text import read_rows
from vo_ros.recordings.trajectory import Trajectory, read_trajectory
from vo_ros.report.metrics import MIN_POSES, describe, evaluate, match_stamps
from vo_ros.report.tables import headed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("groundtruth", metavar="GROUNDTRUTH", type=Path, help="a TUM, KITTI or EuRoC trajectory")
    add("estimate", metavar="ESTIMATE", type=Path, help="likewise")
    add("--scale", action="store_true", help="align the scale too, for a trajectory that is not in metres")
    add("--delta", metavar="N", type=int, default=1, help="poses in a step of the RPE (default: 1)")
    add("--max-diff", metavar="S", type=float, default=0.01, help="seconds between matching stamps (default: 0.01)")
    add("--times", metavar="FILE", type=Path, help="stamps for the rows of a KITTI file, such as its times.txt")
    add("--json", action="store_true", help="print every figure as JSON")


def run(options: argparse.Namespace) -> int:
    """Print the figures."""
    if not 1 <= options.delta <= 10**9:
        raise InputError(f"--delta {options.delta} is out of range; give a number of poses, from 1")
    if not 0 <= options.max_diff <= 1e6:
        raise InputError(f"--max-diff {options.max_diff} is out of range; give seconds, from 0")
    ground_truth, estimate = (_read(path, options.times) for path in (options.groundtruth, options.estimate))
    matched = _match(ground_truth, estimate, options)
    figures = evaluate(*matched, options.scale, options.delta).figures
    if options.json:
        print(json.dumps({"poses": len(matched[0])} | figures, indent=2))
        return 0
    lines = {"poses": f"{len(matched[0])} matched, of {len(estimate)} estimated and {len(ground_truth)} true"}
    lines |= describe(figures, options.scale)
    if "rpe_m" in figures and np.allclose(ground_truth.poses[:, :3, :3], np.eye(3)):
        lines["note"] = (
            "the ground truth never turns; if it holds positions only, as GPS does, only the ATE means anything"
        )
    elif "rpe_m" in figures and "drift_percent" not in figures:
        lines["drift"] = "none: KITTI's metric needs a path of over 100 m"
    print(headed(lines))
    return 0


def _read(path: Path, times: Path | None) -> Trajectory:
    trajectory = read_trajectory(path)
    if trajectory.has_stamps or times is None:
        return trajectory
    stamps_ns = np.array([row.only_stamp_ns() for row in read_rows(times)], np.int64)
    if len(stamps_ns) != len(trajectory) or (np.diff(stamps_ns) <= 0).any():
        raise InputError(f"{times} does not fit {path}; give one rising stamp for each of its {len(trajectory)} poses")
    return replace(trajectory, stamps_ns=stamps_ns, has_stamps=True)


def _match(
    ground_truth: Trajectory, estimate: Trajectory, options: argparse.Namespace
) -> tuple[Trajectory, Trajectory]:
    """Pair poses by stamp or, where a file has none, by row."""
    names = f"{options.groundtruth} and {options.estimate}"
    if min(len(ground_truth), len(estimate)) < MIN_POSES:
        raise InputError(f"{names} hold {len(ground_truth)} and {len(estimate)} poses; an alignment needs {MIN_POSES}")
    if not (ground_truth.has_stamps and estimate.has_stamps):
        if len(ground_truth) != len(estimate):
            raise InputError(
                f"{names} hold {len(ground_truth)} and {len(estimate)} poses, and KITTI's format has no stamps to pair "
                "them by; give a TUM estimate with --times FILE, or a row for every frame (`run --kitti`)"
            )
        return ground_truth, estimate
    matched = match_stamps(ground_truth, estimate, round(options.max_diff * 1e9))
    if len(matched[0]) < MIN_POSES:
        spans = " and ".join(
            f"{one.stamps_ns[0] / 1e9:.3f} to {one.stamps_ns[-1] / 1e9:.3f} s" for one in (ground_truth, estimate)
        )
        raise InputError(
            f"{names} have {len(matched[0])} stamps in common, and run from {spans}; "
            "give files on one clock, or a larger --max-diff"
        )
    return matched
