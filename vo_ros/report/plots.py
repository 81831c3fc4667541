"""Plots of trajectories and of a run's course. This is the only module that needs matplotlib."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vo_ros.arrays import Array
from vo_ros.recordings.trajectory import Trajectory

_MAX_POINTS = 3000
_TROUBLE = "#d62728"
#: How the frames that were not tracked are shaded.
_SHADES = {"initializing": "#999999", "coasting": "#ff9f1c", "lost": _TROUBLE}
_COLOURS = ("#1f6fd0", "#e8770e", "#1b9e55", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#a8a922")


def plot_paths(
    paths: Mapping[str, Trajectory],
    ground_truth: Trajectory | None = None,
    *,
    unit: str = "m",
    looks_down: bool = False,
    troubles: "Array | None" = None,
    loops: "Array | None" = None,
) -> Figure:
    """Plot trajectories from above by name, with positions (N, 3) where tracking failed and loops (N, 2, 3)."""
    figure = Figure(figsize=(7, 5.6), constrained_layout=True)
    axes = figure.subplots()
    reference = next(iter(paths.values())) if ground_truth is None else ground_truth
    across, along = _plan_axes(reference, looks_down)

    def plot(points: Array, *style: str, **keywords: object) -> None:
        points = points[np.linspace(0, len(points) - 1, min(len(points), _MAX_POINTS)).astype(int)]
        axes.plot(points[:, across], points[:, along], *style, **keywords)  # type: ignore[arg-type]

    if ground_truth is not None:
        plot(ground_truth.positions, color="#b8b8b8", linewidth=4, label="ground truth")
    for index, (name, path) in enumerate(paths.items()):
        plot(path.positions, **_style(index), linewidth=1.4, label=name)
    if loops is not None and len(loops):
        ends = np.concatenate([loops, np.full((len(loops), 1, 3), np.nan)], 1).reshape(-1, 3)
        # Rings, because a closed loop's ends coincide, and often with the start.
        axes.plot(*ends[:, [across, along]].T, "o-", color=_COLOURS[2], ms=10, mfc="none", linewidth=0.8, label="loops")
    if troubles is not None and len(troubles):
        plot(troubles, "x", color=_TROUBLE, label="not tracked")
    plot(reference.positions[:1], "ko", label="start")
    axes.set(xlabel=f"{'xyz'[across]} ({unit})", ylabel=f"{'xyz'[along]} ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    _tidy(axes)
    _legend(axes)
    return figure


def plot_over_map(run: Trajectory, keyframes: Trajectory, landmarks: Array, unit: str) -> Figure:
    """Plot a run's poses from above, over a map's keyframes and landmarks (N, 3)."""
    figure = Figure(figsize=(7, 5.6), constrained_layout=True)
    axes, plan = figure.subplots(), list(_plan_axes(keyframes, looks_down=False))
    if len(landmarks):  # a few far ones would shrink all the rest
        low, high = np.percentile(landmarks[:, plan], (2, 98), axis=0)
        near = (np.abs(landmarks[:, plan] - (low + high) / 2) <= 0.6 * (high - low)).all(1)
        axes.plot(*landmarks[near][:, plan].T, ".", color="#b8b8b8", ms=2, rasterized=True, label="landmarks")
    axes.plot(*keyframes.positions[:, plan].T, ".", color=_COLOURS[1], ms=6, label="keyframes")
    axes.plot(*run.positions[:: 1 + len(run) // _MAX_POINTS, plan].T, ".", color=_COLOURS[0], ms=3, label="this run")
    axes.set(xlabel=f"{'xyz'[plan[0]]} ({unit})", ylabel=f"{'xyz'[plan[1]]} ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    _tidy(axes)
    _legend(axes)
    return figure


def add_errors(figure: Figure, name: str, curves: list[tuple[Array, Array]]) -> None:
    """Plot each path's (seconds, distances) below `plot_paths`' figure, where good paths lie on top of one another."""
    grid = figure.add_gridspec(2, 1, height_ratios=(2, 1))
    figure.axes[0].set_subplotspec(grid[0])
    figure.set_figheight(8.4)
    axes = figure.add_subplot(grid[1])
    for index, curve in enumerate(curves):
        axes.plot(*_envelope(*curve), **_style(index), linewidth=1.2)
    axes.set(xlabel="seconds since the first frame", ylabel=name, ylim=(0, None))
    _tidy(axes)


def plot_course(series: Mapping[str, list[tuple[Array, Array]]], seconds: Array, states: Array) -> Figure:
    """Plot named lists of (seconds, values) one above the other, shaded by the frames' states (N,) at `seconds` (N,).

    A list's curves have the colours of `plot_paths`.
    """
    figure = Figure(figsize=(7, 5.6), constrained_layout=True)
    rows = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    edges = np.append(seconds, seconds[-1] + (np.median(np.diff(seconds)) if len(seconds) > 1 else 0.1))
    for axes, (name, curves) in zip(rows, series.items(), strict=True):
        for index, curve in enumerate(curves):
            axes.plot(*_envelope(*curve), **_style(index), linewidth=1)
        for state, colour in _SHADES.items():
            stretches = edges[np.flatnonzero(np.diff(states == state, prepend=False, append=False))].reshape(-1, 2)
            if len(stretches):
                bars = [(start, end - start) for start, end in stretches]
                axes.broken_barh(
                    bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.3, label=state
                )
        axes.set(ylabel=name, ylim=(0, 1.08 * max(np.nanmax(values) for _, values in curves) or 1))
        _tidy(axes)
    rows[-1].set_xlabel("seconds since the first frame")
    _legend(rows[0])
    return figure


def svg(figure: Figure) -> bytes:
    """Return a figure as SVG, the same bytes each time."""
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "vo_ros"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's name gives."""
    figure.savefig(path, dpi=140)


def _style(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": ("-", "--", ":")[lap % 3]}


def _plan_axes(trajectory: Trajectory, looks_down: bool) -> tuple[int, int]:
    """Return the world's two axes that a viewer from above sees pointing right and up."""
    up = -trajectory.poses[:, :3, 2 if looks_down else 1].sum(0) if trajectory.has_rotation else np.eye(3)[2]
    axis = int(np.abs(up).argmax())
    first, second = (axis + 1) % 3, (axis + 2) % 3
    return (first, second) if up[axis] > 0 else (second, first)


def _envelope(times: Array, values: Array) -> tuple[Array, Array]:
    """Thin a long series to the least and the greatest of each stretch, so that no spike is lost."""
    if len(times) <= _MAX_POINTS:
        return times, values
    starts = np.linspace(0, len(times), _MAX_POINTS // 2, endpoint=False).astype(int)
    extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return times[starts].repeat(2), np.column_stack(extremes).ravel()


def _legend(axes: Axes) -> None:
    if labels := axes.get_legend_handles_labels()[1]:
        columns = max(1, 80 // (max(map(len, labels)) + 5))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=columns, frameon=False, columnspacing=1.2)


def _tidy(axes: Axes) -> None:
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
