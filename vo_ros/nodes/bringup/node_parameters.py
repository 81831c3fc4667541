"""The parameters that a launched node gets: its mode's file, then the user's file, then the launch arguments."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vo_ros.errors import InputError, naming
from vo_ros.nodes.odometry.settings import TOPIC_KEYS, Settings
from vo_ros.nodes.runtime.installation import config_folder
from vo_ros.odometry.frame import MODES
from vo_ros.recordings.text import read_yaml

#: Launch arguments that set the node's parameter of the same name, unless they are empty.
ARGUMENTS: tuple[str, ...] = ("frame_id", "odom_frame_id", "publish_tf", "image_transport", "loop_closure", *TOPIC_KEYS)
ARGUMENTS += ("load_map", "save_map", "extend_map")
ARGUMENTS += ("use_imu", "imu_topic")
#: The settings on which RViz, the filter and the player depend. The rest are for the node to judge.
_SHARED = (*ARGUMENTS, "map_frame_id", "stereo_start", "camera_height")
_SIM_TIME = {"true": True, "1": True, "false": False, "0": False}


class NodeParameters:
    """Reads parameter files as ROS will, so that what is launched beside the node can agree with it."""

    def __init__(self, mode: str, namespace: str, arguments: Mapping[str, str]) -> None:
        if mode not in MODES:
            raise InputError(f"mode '{mode}' is not an option; use one of {', '.join(MODES)}")
        self.mode, self.namespace = mode, namespace.rstrip("/")
        self.node_name = f"{self.namespace}/{mode}_odometry"
        self.files = [_find(name) for name in (mode, arguments.get("config")) if name]
        #: The files in which no key selects this node.
        self.unused_files: list[Path] = []
        self.overrides = {name: arguments[name] for name in (*ARGUMENTS, "use_sim_time") if arguments.get(name)}
        self._blocks: dict[str, dict[str, Any]] = {}
        for path in self.files:
            blocks = [(key, block) for key, block in _blocks(read_yaml(path)) if self._selects(key)]
            self.unused_files += [] if blocks else [path]
            for key, block in blocks:
                self._blocks.setdefault(key, {}).update(block)

    @property
    def settings(self) -> Settings:
        """The node's frames and topics, and whatever the launch file sets."""
        with naming("parameters"):
            known = {*_SHARED, *self.overrides} - {"use_sim_time"}
            return Settings(**{name: value for name, value in self._values().items() if name in known})

    def clock(self) -> dict[str, bool]:
        """Return `use_sim_time` as a parameter for any node, or nothing where it was not given."""
        if (text := self._values().get("use_sim_time")) is None:
            return {}
        if str(text).lower() not in _SIM_TIME:
            raise InputError(f"use_sim_time={text} cannot be read; give true or false")
        return {"use_sim_time": _SIM_TIME[text.lower()]}

    def override_file(self) -> dict[str, Any]:
        """Return a parameter file that, given last, makes the arguments win.

        ROS applies blocks in the order in which their keys first came, so a block under the node's name beats any
        later `/**`. The arguments are therefore repeated under every key that selects the node. They are typed,
        since ROS keeps an earlier boolean in preference to a later string.
        """
        settings = self.settings
        values = {name: getattr(settings, name) for name in self.overrides if name != "use_sim_time"} | self.clock()
        return {key: {"ros__parameters": dict(values)} for key in self._blocks}  # copies, as ROS reads no YAML alias

    def _values(self) -> dict[str, Any]:
        return {name: value for block in (*self._blocks.values(), self.overrides) for name, value in block.items()}

    def _selects(self, key: str) -> bool:
        wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
        pattern = "".join(wildcards.get(part) or f"/{re.escape(part)}" for part in key.lstrip("/").split("/"))
        return bool(re.fullmatch(pattern, self.node_name))


def _blocks(tree: Mapping[str, Any], parent: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each `ros__parameters` after its node's key, whose namespaces may be nested."""
    for name, branch in tree.items():
        if isinstance(branch, dict) and name == "ros__parameters":
            yield parent, branch
        elif isinstance(branch, dict):
            yield from _blocks(branch, f"{parent.rstrip('/')}/{name.lstrip('/')}" if parent else name)


def _find(name: str) -> Path:
    # launch_ros would only warn of a missing file, and start the node without it.
    for path in (Path(name).expanduser(), config_folder() / name, config_folder() / f"{name}.yaml"):
        if path.is_file():
            return path.absolute()
    shipped = ", ".join(sorted(path.stem for path in config_folder().glob("*.yaml")))
    raise InputError(f"there is no config '{name}'; give a parameter file's path, or one of {shipped}")
