"""The docs and the shipped parameter files, against the settings and the messages in the source. Needs no ROS."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from vo_ros.nodes.odometry.settings import TOPIC_KEYS, Settings
from vo_ros.odometry.frame import MODES

ROOT = Path(__file__).resolve().parents[2]
DRIVERS = {"realsense_rgbd": "rgbd", "realsense_stereo": "stereo", "zed_stereo": "stereo", "usb_cam": "mono"}
DRIVERS["oak_d_stereo"] = "stereo"


def parameter_row(key):
    limits, choices = key.metadata["limits"], key.metadata["choices"]
    values = "{:g} to {:g}".format(*limits) if limits else ", ".join(f"`{each}`" for each in choices or ())
    default = f"`{str(key.default).lower()}`" if key.default != "" else ""
    cells = f"`{key.name}`", default, values, "yes" if key.metadata["live"] else "", key.metadata["description"]
    return f"| {' | '.join(cells)} |".replace("|  ", "| ")


def parameters_in(name):
    return yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text())["/**"]["ros__parameters"]


def test_the_parameter_table_is_the_settings():
    section = (ROOT / "docs/nodes.md").read_text().split("## Parameters")[1].split("\n## ")[0]
    expected = [parameter_row(key) for key in fields(Settings)]
    assert re.findall(r"^\| `.*", section, re.MULTILINE) == expected, "\n".join(["It should read:", *expected])


@pytest.mark.parametrize("mode", MODES)
def test_a_modes_file_holds_its_defaults(mode):
    defaults = Settings(rectified=mode == "stereo")
    assert defaults.updated(parameters_in(mode)) == defaults


@pytest.mark.parametrize(("name", "mode"), DRIVERS.items())
def test_a_drivers_file_names_every_topic_of_its_mode(name, mode):
    given = parameters_in(name)
    topics = set(vars(Settings(**given).topics(mode)).values()) - {""}
    assert topics == {given[key] for key in TOPIC_KEYS if key in given}


def test_every_message_in_the_troubleshooting_table_is_in_the_source():
    trees = [ast.parse(path.read_text()) for path in (ROOT / "vo_ros").rglob("*.py")]
    texts = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    phrases = [part.strip() for cell in cells for each in re.findall("`(.*?)`", cell) for part in each.split("...")]
    assert len(cells) > 30 and [phrase for phrase in phrases if phrase not in texts] == []


def test_the_design_page_names_files_that_exist():
    named = re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", (ROOT / "docs/design.md").read_text())
    known = [f"/{path.relative_to(ROOT)}/" for top in ("vo_ros", "test") for path in (ROOT / top).glob("**/*")]
    missing = [name for name in named if not any(f"/{name.rstrip('/')}/" in path for path in known)]
    assert len(named) > 30 and missing == []
