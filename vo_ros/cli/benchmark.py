"""`vo_ros benchmark`: measure accuracy and speed on a user's data sets, or on the rendered scene."""

import argparse
import json
import logging
import platform
import resource
import sys
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import cv2
import numpy as np

from vo_ros import kernel
from vo_ros.cli.inputs import add_config_arguments, add_recording_arguments, config_from, recording_from
from vo_ros.errors import InputError
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import MODES, Mode
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.scene import street
from vo_ros.recordings.scene.filming import HEIGHTS_M
from vo_ros.recordings.text import read_yaml
from vo_ros.recordings.trajectory import read_trajectory
from vo_ros.report.output import writing_to
from vo_ros.report.runner import run_through
from vo_ros.report.summary import COLUMNS, scores
from vo_ros.report.tables import table

Case = Callable[[], tuple[Recording, Config]]
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add(
        "paths",
        metavar="PATH",
        type=Path,
        nargs="*",
        help="a recording, a list of cases (.json) or a folder that holds cases.json; default: the rendered scene",
    )
    add("--mode", choices=MODES, help="default: each recording's richest, and mono")
    add("--only", metavar="PATTERN", action="append", default=[], help="cases by name, such as '*.stereo'")
    add("--repeat", metavar="N", type=int, default=1, help="run each case N times, and keep the median times")
    add("--json", metavar="FILE", type=Path, help="also write the table as JSON")
    add_config_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Print one table. A case that cannot run is named, the rest go on, and the exit status is 2."""
    if not 1 <= options.repeat <= 100:
        raise InputError(f"--repeat {options.repeat} is out of range; use 1 to 100")
    config_from(options)
    known = _cases(options)
    cases = {name: case for name, case in known.items() if any(fnmatchcase(name, p) for p in options.only or "*")}
    if not cases:
        raise InputError(f"--only and --mode leave no case; choose among {', '.join(known) or 'other paths'}")
    rows: dict[str, dict[str, Any]] = {}
    try:
        for name, case in cases.items():
            try:
                repeats = [scores(run_through(*case(), name)) for _ in range(options.repeat)]
            except InputError as error:
                _log.warning("%s did not run: %s", name, error)
                continue
            times = {key: float(np.median([row[key] for row in repeats])) for key in repeats[0] if key.endswith("ms")}
            rows[name] = repeats[0] | times
    finally:
        if rows:
            _conclude(rows, options.json)
    return 0 if len(rows) == len(cases) else 2


def _cases(options: argparse.Namespace) -> dict[str, Case]:
    """Return the cases by name. Each opens its recording only when it is called."""
    cases: dict[str, Case] = {}
    if not options.paths:
        return {f"street.{mode}": partial(_rendered, mode, options) for mode in MODES if options.mode in (None, mode)}
    for path in options.paths:
        listing = path if path.suffix.lower() == ".json" else path / "cases.json"
        if listing == path or listing.is_file():
            home, found = listing.parent, read_yaml(listing)
        else:
            modes = [options.mode] if options.mode else [_open(Path(), {"path": str(path)}, options)[0].mode, "mono"]
            home, found = Path(), {f"{path.resolve().name}.{m}": {"path": str(path), "mode": m} for m in modes}
        for name, keys in found.items():
            _check(keys, f"{listing}: case {name}")
            if options.mode in (None, keys.get("mode")):
                cases[f"{path}:{name}" if name in cases else name] = partial(_open, home, keys, options)
    return cases


def _check(keys: Any, where: str) -> None:
    if isinstance(keys, dict) and "path" in keys and isinstance(words := keys.get("args", []), list):
        values = [*words, *(keys.get(name, "") for name in ("path", "mode", "groundtruth"))]
        if all(isinstance(value, str) for value in values):
            return
    raise InputError(f'{where} cannot be read; write it like {{"path": "06", "mode": "mono", "args": ["--fps", "10"]}}')


class _CaseParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; a case takes the recording and settings options of `vo_ros run`")


def _open(home: Path, keys: dict[str, Any], options: argparse.Namespace) -> tuple[Recording, Config]:
    """Open a case, whose paths are relative to `home`. The command line's settings go before its own."""
    parser = _CaseParser(add_help=False)
    add_recording_arguments(parser)
    add_config_arguments(parser)
    mode = ["--mode", keys["mode"]] if keys.get("mode") else []
    case = parser.parse_args([*mode, *keys.get("args", []), "--", keys["path"]])
    vars(case).update({name: home / value for name, value in vars(case).items() if isinstance(value, Path)})
    case.config, case.set = options.config or case.config, case.set + options.set
    config = config_from(case)
    recording = recording_from(case, config)
    if keys.get("groundtruth"):
        ground_truth = read_trajectory(home / keys["groundtruth"])
        if not ground_truth.has_stamps:
            raise InputError(f"{home / keys['groundtruth']} has no stamps; give the ground truth as TUM or EuRoC")
        # GPS saved as TUM has a made-up orientation, which the recording's own ground truth knows.
        has_rotation = ground_truth.has_rotation and (
            recording.groundtruth is None or recording.groundtruth.has_rotation
        )
        recording = replace(recording, groundtruth=replace(ground_truth, has_rotation=has_rotation))
    return recording, config


def _rendered(mode: Mode, options: argparse.Namespace) -> tuple[Recording, Config]:
    scale = {"plane_distance": HEIGHTS_M[mode]} if mode == "planar" else {}
    config = config_from(options).updated(scale)
    return street(mode, blur_px=0.6, exposure=0.2, imu=config.use_imu), config


def _conclude(rows: dict[str, dict[str, Any]], path: Path | None) -> None:
    print(table(rows, "case", COLUMNS))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, OpenCV {cv2.__version__}"
    machine = f"{platform.machine()}, {'with' if kernel.compiled else 'without'} the compiled kernel"
    print(f"\nOne thread on {machine}; {versions}; at most {peak_mb:.0f} MB of memory.")
    if path:
        with writing_to(path.parent):
            path.write_text(json.dumps(rows, indent=2) + "\n")
