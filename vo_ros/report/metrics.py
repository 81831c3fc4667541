"""How far an estimated trajectory is from the ground truth: ATE, RPE and KITTI's drift per distance."""

from dataclasses import dataclass, replace

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.alignment import align
from vo_ros.geometry.pose import invert
from vo_ros.geometry.rotation import so3_log
from vo_ros.recordings.trajectory import Trajectory

MIN_POSES = 3
#: KITTI scores stretches of these lengths, starting at every tenth frame.
_STRETCHES_M, _STRETCH_STRIDE = range(100, 900, 100), 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An estimate laid over the ground truth. Lengths are the ground truth's."""

    #: The two trajectories pose for pose, with the estimate aligned.
    ground_truth: Trajectory
    estimate: Trajectory
    #: The alignment: first the scale, then the rigid motion.
    scale: float
    ground_truth_from_estimate: Array
    #: (N,) distance between each pair of positions.
    errors: Array
    #: By name, with the unit in the name. Those that the ground truth is too short or too poor for are left out.
    figures: dict[str, float]


def aligned(trajectory: Trajectory, evaluation: Evaluation | None) -> Trajectory:
    """Return the whole of an evaluated trajectory in the ground truth's world or, with no evaluation, as it is."""
    if evaluation is None:
        return trajectory
    return replace(trajectory, poses=_moved(trajectory.poses, evaluation.ground_truth_from_estimate, evaluation.scale))


def match_stamps(ground_truth: Trajectory, estimate: Trajectory, tolerance_ns: int) -> tuple[Trajectory, Trajectory]:
    """Pair each pose of the shorter trajectory with the nearest in time of the other, if that is near enough."""
    swapped = len(ground_truth) < len(estimate)
    short, long = (ground_truth, estimate) if swapped else (estimate, ground_truth)
    after = np.searchsorted(long.stamps_ns, short.stamps_ns)
    neighbours = np.clip([after - 1, after], 0, len(long) - 1)
    gaps = np.abs(long.stamps_ns[neighbours] - short.stamps_ns)
    kept = gaps.min(0) <= tolerance_ns
    short, long = short[kept], long[np.choose(gaps.argmin(0), neighbours)[kept]]
    return (short, long) if swapped else (long, short)


def evaluate_run(ground_truth: Trajectory | None, estimate: Trajectory, with_scale: bool) -> Evaluation | None:
    """Score against the ground truth interpolated to the estimate's stamps. None where too few poses have any."""
    if ground_truth is None:
        return None
    ground_truth = ground_truth.at(estimate.stamps_ns)
    if len(ground_truth) < MIN_POSES:
        return None
    return evaluate(ground_truth, estimate[np.isin(estimate.stamps_ns, ground_truth.stamps_ns)], with_scale)


def evaluate(ground_truth: Trajectory, estimate: Trajectory, with_scale: bool = False, delta: int = 1) -> Evaluation:
    """Score trajectories that match pose for pose, after one alignment. RPE is over steps of `delta` poses."""
    ground_truth_from_estimate, fitted = align(estimate.positions, ground_truth.positions, with_scale)
    scale = float(fitted)
    poses = _moved(estimate.poses, ground_truth_from_estimate, scale)
    errors = np.linalg.norm(poses[:, :3, 3] - ground_truth.positions, axis=1)
    travelled = ground_truth.travelled()
    figures = {"path_m": travelled[-1], "scale": scale, "ate_m": _rms(errors)}
    figures |= {"ate_mean_m": errors.mean(), "ate_median_m": np.median(errors), "ate_max_m": errors.max()}
    if ground_truth.has_rotation and estimate.has_rotation:
        steps = np.arange(0, len(ground_truth), delta)
        if len(steps) > 1:
            metres, degrees = _motion_errors(ground_truth.poses, poses, steps[:-1], steps[1:])
            figures |= {"rpe_m": _rms(metres), "rpe_deg": _rms(degrees)}
        starts, lengths = (
            grid.ravel() for grid in np.meshgrid(np.arange(0, len(ground_truth), _STRETCH_STRIDE), _STRETCHES_M)
        )
        ends = np.searchsorted(travelled, travelled[starts] + lengths, side="right")
        if (whole := ends < len(ground_truth)).any():
            metres, degrees = _motion_errors(ground_truth.poses, poses, starts[whole], ends[whole])
            figures["drift_percent"] = 100 * np.mean(metres / lengths[whole])
            figures["drift_deg_per_100m"] = 100 * np.mean(degrees / lengths[whole])
    moved = replace(estimate, poses=poses)
    return Evaluation(
        ground_truth, moved, scale, ground_truth_from_estimate, errors, {k: float(v) for k, v in figures.items()}
    )


def describe(figures: dict[str, float], with_scale: bool) -> dict[str, str]:
    """Return an evaluation's figures in words, by heading."""
    alignment = f"aligned with a scale of {figures['scale']:.4g}" if with_scale else "aligned rigidly"
    lines = {"ATE": f"{figures['ate_m']:.4g} m RMSE, at most {figures['ate_max_m']:.4g} m"}
    lines["ATE"] += f", over {figures['path_m']:.4g} m, {alignment}"
    if "rpe_m" in figures:
        lines["RPE"] = f"{figures['rpe_m']:.4g} m and {figures['rpe_deg']:.4g} degrees RMSE"
    if "drift_percent" in figures:
        percent, degrees = figures["drift_percent"], figures["drift_deg_per_100m"]
        lines["drift"] = f"{percent:.3f}% and {degrees:.3f} degrees per 100 m (KITTI's metric)"
    return lines


def _moved(poses: Array, motion: Array, scale: float) -> Array:
    scaled = poses.copy()
    scaled[:, :3, 3] *= scale
    return motion @ scaled


def _motion_errors(ground_truth: Array, estimate: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return by how many metres and degrees the motions from `starts` to `ends` differ."""
    error = invert(invert(ground_truth[starts]) @ ground_truth[ends]) @ invert(estimate[starts]) @ estimate[ends]
    return np.linalg.norm(error[:, :3, 3], axis=1), np.degrees(np.linalg.norm(so3_log(error[:, :3, :3]), axis=1))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
