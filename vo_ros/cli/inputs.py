"""The arguments that several commands share: a recording, and the core's settings."""

import argparse
from pathlib import Path
from typing import Any

from vo_ros.errors import InputError, naming
from vo_ros.messages.split import SPLITS
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import MODES
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.recording import Recording
from vo_ros.recordings.text import read_yaml


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """Add PATH and the options that say how to read it."""
    parser.add_argument("path", metavar="PATH", type=Path, help="a bag, a video, a data set or a folder of images")
    add = parser.add_argument_group("recording").add_argument
    add("--mode", choices=MODES, help="default: the richest that the recording allows")
    add("--calib", metavar="FILE", type=Path, help="a calibration, in place of the recording's own")
    add("--calib-right", metavar="FILE", type=Path, help="the right camera's, for formats with one camera to a file")
    add("--fps", metavar="N", type=float, help="the rate of frames that have no stamps (default: 10)")
    add(
        "--rectified",
        action=argparse.BooleanOptionalAction,
        help="whether the images are rectified, so that a ROS calibration's P applies and not its K and D",
    )
    add(
        "--topic",
        action="append",
        default=[],
        help="a bag's image topic; give it again for the right or depth topic if that is not found, or for the IMU's",
    )
    add("--split", choices=SPLITS, default="none", help="where the left and right views lie, if one image holds both")
    add("--depth-scale", metavar="N", type=float, help="depth files' units in a metre (TUM: 5000, folders: 1000)")


def recording_from(options: argparse.Namespace, config: Config | None = None) -> Recording:
    """Open the recording that the arguments name, with what `config` needs of it."""
    return open_recording(
        options.path,
        options.mode,
        options.calib,
        options.fps,
        calib_right=options.calib_right,
        rectified=options.rectified,
        topics=options.topic,
        depth_scale=options.depth_scale,
        with_right=config is not None and config.stereo_start and options.mode in (None, "mono"),
        split=options.split,
    )


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --config and --set."""
    add = parser.add_argument_group("settings").add_argument
    add("--config", metavar="FILE", type=Path, help="YAML with `key: value` lines, or a node's parameter file")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="one setting; goes before --config")


def config_from(options: argparse.Namespace) -> Config:
    """Return the defaults, changed by --config and then by --set."""
    config = Config()
    if options.config:
        keys = read_yaml(options.config)
        with naming(options.config):
            config = config.updated(_settings(keys))
    for setting in options.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting} has no value; write KEY=VALUE")
        config = config.updated({key.strip(): value})
    return config


def _settings(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys of a flat file, or those of a parameter file that are not the node's own."""
    blocks = _parameter_blocks(keys)
    if not blocks:
        return keys
    from vo_ros.nodes.odometry.settings import NODE_KEYS  # only here, so that `run` does not otherwise load the nodes

    return {name: value for block in blocks for name, value in block.items() if name not in NODE_KEYS}


def _parameter_blocks(keys: dict[str, Any]) -> list[dict[str, Any]]:
    nested = {name: value for name, value in keys.items() if isinstance(value, dict)}
    if "ros__parameters" in nested:
        return [nested["ros__parameters"]]
    return [block for value in nested.values() for block in _parameter_blocks(value)]
