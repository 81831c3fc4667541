"""`vo_ros compare`: run variants of the pipeline on one recording, side by side."""

import argparse
import json
from dataclasses import fields
from pathlib import Path

import numpy as np

from vo_ros.cli.inputs import add_config_arguments, add_recording_arguments, config_from, recording_from
from vo_ros.errors import InputError
from vo_ros.odometry.config import Config
from vo_ros.recordings.trajectory import write_trajectory
from vo_ros.report import plots
from vo_ros.report.metrics import Evaluation, aligned, evaluate_run
from vo_ros.report.output import writing_to
from vo_ros.report.runner import Result, run_through
from vo_ros.report.summary import COLUMNS, scores
from vo_ros.report.tables import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add_recording_arguments(parser)
    add_config_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        metavar="KEY[=A,B]",
        action="append",
        required=True,
        help="a setting and its values, by default all of them; with several keys, one changes at a time",
    )
    add("--out", metavar="DIR", type=Path, default=Path("comparison"), help="the folder for the results (comparison)")


def run(options: argparse.Namespace) -> int:
    """Run each variant, then print the table and draw the plot. An interrupt keeps those that are finished."""
    base = config_from(options)
    options.mode = recording_from(options, base).mode
    variants = {name: config for text in options.vary for name, config in _variants(text, base, options.mode).items()}
    finished: dict[Config, Result] = {}
    with writing_to(options.out):
        try:
            for name, config in variants.items():
                if config not in finished:
                    finished[config] = run_through(recording_from(options, config), config, name)
                file_name = "".join(letter if letter.isalnum() or letter in "=.-" else "_" for letter in name)
                write_trajectory(options.out / f"{file_name}.tum", finished[config].trajectory)
        finally:
            if finished:
                _conclude({name: finished[key] for name, key in variants.items() if key in finished}, options.out)
    return 0


def _variants(text: str, base: Config, mode: str) -> dict[str, Config]:
    """Return the configs that one --vary stands for, by name."""
    key, _, listed = (part.strip() for part in text.partition("="))
    values = [value.strip() for value in listed.split(",") if value.strip()]
    variants, refusals = {}, []
    for value in values or _all_values(key, base):
        try:
            config = base.updated({key: value})
            config.check(mode)
            variants[f"{key}={value}"] = config
        except InputError as error:
            refusals.append(error)
    if refusals and (values or len(variants) < 2):
        raise refusals[0]
    for refusal in refusals:
        print(f"Left out: {refusal}")
    return variants


def _all_values(key: str, base: Config) -> tuple[str, ...]:
    field = next((field for field in fields(base) if field.name == key), None)
    if field is None:
        return ("",)  # the config itself then names the keys that exist
    if isinstance(field.default, bool):
        return "false", "true"
    if not field.metadata["choices"]:
        raise InputError(f"--vary {key} has no list of options; give the values, as in --vary {key}=A,B")
    return tuple(field.metadata["choices"])


def _conclude(results: dict[str, Result], out: Path) -> None:
    rows = {name: scores(result) for name, result in results.items()}
    print(table(rows, "variant", COLUMNS))
    moved = {name: result for name, result in results.items() if len(result.trajectory)}
    if moved and not any(result.evaluation for result in moved.values()):
        apart = _distances(moved)
        unit = "m" if all(result.metric for result in moved.values()) else "the row's units"
        print(f"\nThere is no ground truth. How far the variants drift from one another (RMSE in {unit}, aligned):")
        print(table(apart, "", list(apart)))
        for name, distances in apart.items():
            rows[name]["apart"] = distances
    (out / "comparison.json").write_text(json.dumps(rows, indent=2) + "\n")
    if moved:
        _plot(moved, out / "trajectories.png")
        print(f"\nThe plot is {out / 'trajectories.png'}")


def _plot(results: dict[str, Result], path: Path) -> None:
    """Draw each trajectory, and its distance from the ground truth or, without any, from the first."""
    first = next(iter(results.values()))
    ground_truth = max(
        (result.evaluation.ground_truth for result in results.values() if result.evaluation), key=len, default=None
    )
    reference, metric = (first.trajectory, first.metric) if ground_truth is None else (ground_truth, True)
    paths, errors = {}, []
    for name, result in results.items():
        closed = {f"{name}, optimised": result.closure.trajectory} if result.closure and result.closure.count else {}
        for label, trajectory in ({name: result.trajectory} | closed).items():
            fit = evaluate_run(reference, trajectory, with_scale=not (metric and result.metric))
            paths[label] = aligned(trajectory, fit)
            stamps_ns, distances = (fit.ground_truth.stamps_ns, fit.errors) if fit else np.zeros((2, 0))
            errors.append(((stamps_ns - first.rows["stamp_ns"][0]) / 1e9, distances))
    unit = "m" if metric else "unknown scale"
    figure = plots.plot_paths(paths, ground_truth, unit=unit, looks_down=first.recording.mode == "planar")
    plots.add_errors(figure, f"{'off the first' if ground_truth is None else 'position error'} ({unit})", errors)
    plots.save(figure, path)


def _distances(results: dict[str, Result]) -> dict[str, dict[str, float]]:
    fits = {row: {name: _against(results[row], other) for name, other in results.items()} for row in results}
    return {row: {name: round(fit.figures["ate_m"], 9) for name, fit in fits[row].items() if fit} for row in fits}


def _against(reference: Result, other: Result) -> Evaluation | None:
    return evaluate_run(reference.trajectory, other.trajectory, with_scale=not (reference.metric and other.metric))
