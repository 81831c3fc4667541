"""Each release's library and commands, kept in a file named by its commit. Add to them; never edit them."""

import json
from pathlib import Path

import pytest
from released.surface import arguments, find, members, signature

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.loops.closer import LoopCloser
from vo_ros.odometry.config import Config

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


def entries(section):
    return [pytest.param(*entry, id=entry[0]) for release in RELEASES for entry in release[section].items()]


def breaks(released, present):
    """Return the parameters that would break a call made to the released signature."""
    positional = [each for each in released if not each.startswith("*")]
    moved = [old for index, old in enumerate(positional) if present[index : index + 1] != [old]]
    gone = [each for each in released if each.startswith("*") and each not in present and each[1:] not in present]
    return moved + gone + [each for each in present if "=" not in each and each not in released]


@pytest.mark.parametrize(("path", "released"), entries("signatures"))
def test_released_calls_still_bind(path, released):
    assert breaks(released, signature(find(path))) == []


@pytest.mark.parametrize(
    "present", [["a", "*c=2"], ["b=1", "a", "*c=2"], ["a", "b=2", "*c=2"], ["a", "b=1", "*c=2", "*d"]]
)
def test_a_changed_signature_is_seen(present):
    assert breaks(["a", "b=1", "*c=2"], present)


@pytest.mark.parametrize(("path", "released"), entries("members"))
def test_released_members_are_still_there(path, released):
    kind = find(path)
    if kind is LoopCloser:
        kind = LoopCloser(Rig(Camera(64, 64, 50, 50, 32, 32)), "mono", Config(loop_closure=True))
    assert set(released) <= set(members(kind))


@pytest.mark.parametrize(("command", "released"), entries("commands"))
def test_released_command_lines_still_parse(command, released):
    present = arguments(command)
    for name, (count, default, choices, required) in released.items():
        assert present[name][:2] == [count, default] and set(choices) <= set(present[name][2]), name
        assert required or not present[name][3], name
    assert [name for name in present.keys() - released.keys() if present[name][3]] == []


def test_input_errors_are_value_errors():
    assert issubclass(find("vo_ros.errors:InputError"), ValueError)
