"""Results in words and in numbers, for the terminal and the page."""

from typing import Any

from vo_ros.recordings.imu_settings import as_settings
from vo_ros.report.metrics import describe
from vo_ros.report.runner import Result

#: What `scores` may return, in the order of a table.
COLUMNS = (
    "ate_m",
    "optimized_ate_m",
    "aligned",
    "drift_percent",
    "loops",
    "coverage",
    "resets",
    "ms",
    "p99_ms",
    "cpu_ms",
)


def figures(result: Result) -> dict[str, float]:
    """Return the content of evaluation.json, which is empty without ground truth."""
    found = dict(result.evaluation.figures) if result.evaluation else {}
    if result.closure and result.closure.evaluation:
        found["optimized_ate_m"] = result.closure.evaluation.figures["ate_m"]
    return found


def scores(result: Result) -> dict[str, Any]:
    """Return a run's row in a table. Coverage is the share of frames that have a pose."""
    report = result.report()
    row = {"coverage": len(result.trajectory) / report["frames"], "resets": result.resets}
    row |= {"ms": report["ms_per_frame"], "p99_ms": report["p99_ms"], "cpu_ms": report["cpu_ms_per_frame"]}
    row |= {"loops": result.closure.count} if result.closure else {}
    errors = {name: value for name, value in figures(result).items() if name in COLUMNS}
    return {**errors, "aligned": "rigidly" if result.metric else "with scale", **row} if errors else row


def summarize(result: Result) -> dict[str, str]:
    """Return a few lines about a run, by heading."""
    report, recording = result.report(), result.recording
    frames, tracked, poses = report["frames"], report["tracked"], len(result.trajectory)
    resets = "1 reset" if result.resets == 1 else f"{result.resets} resets"
    unit = "m" if result.metric else "in units of its own (the scale is unknown)"
    lines = {
        "input": f"{recording.layout}, {recording.mode}, {recording.rig.camera.width}x{recording.rig.camera.height}",
        "frames": f"{tracked} of {frames} tracked, {poses - tracked} coasted, {resets}",
        "path": f"{result.trajectory.travelled()[-1]:.4g} {unit}" if poses else "none: tracking never started",
        "time": f"{report['ms_per_frame']:.1f} ms a frame, {report['p99_ms']:.1f} ms at the 99th percentile",
    }
    if result.evaluation:
        lines |= describe(result.evaluation.figures, with_scale=not result.metric)
    elif poses and recording.groundtruth is not None:
        lines["ATE"] = "none: the ground truth does not cover these stamps"
    if fusion := result.fusion:
        found = [f"--set {key}={value}" for key, value in as_settings(fusion.state).items()] if fusion.state else []
        lines["IMU"] = f"in use for {fusion.frames} of {frames} frames" + (f"; ends at {' '.join(found)}" * bool(found))
    elif recording.has_imu and recording.mode != "planar":
        lines["IMU"] = "the recording has one, which is not used; add --set use_imu=true"
    if result.in_map:
        lines["map"] = f"localised for {report['localized']} of {frames} frames"
    if closure := result.closure:
        lines["loops"] = str(closure.count)
        if closure.evaluation:
            lines["loops"] += f"; the optimised trajectory's ATE is {closure.evaluation.figures['ate_m']:.4g} m"
    return lines
