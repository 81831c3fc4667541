"""Describe what programs can rely on, as plain data that can be kept and compared."""

import argparse
import dataclasses
import importlib
import inspect

from vo_ros.cli.main import COMMANDS


def find(path):
    """Return what `module:name.member` names."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def signature(function):
    """Return each parameter as text: `name`, `name=default`, or either after `*` if it is keyword-only."""
    return [
        "*" * (each.kind == each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def members(instance):
    """Return the public attributes of an object or a dataclass."""
    fields = dataclasses.fields(instance) if dataclasses.is_dataclass(instance) else ()
    return sorted(name for name in {*dir(instance), *(field.name for field in fields)} if not name.startswith("_"))


def arguments(command):
    """Return a command's flags and positional arguments, each with its count, default, choices and need."""
    assert command in COMMANDS
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"vo_ros.cli.{command}").add_arguments(parser)
    return {
        name: [str(action.nargs), str(action.default), sorted(action.choices or ()), action.required]
        for action in parser._actions
        for name in action.option_strings or [action.dest]
    }


def interface(observer, name):
    """Return the topics and services of the live node of that name, each with its type."""
    listings = {
        "publishes": observer.get_publisher_names_and_types_by_node,
        "subscribes": observer.get_subscriber_names_and_types_by_node,
        "serves": observer.get_service_names_and_types_by_node,
    }
    return {f"{verb} {topic} {types[0]}" for verb, listing in listings.items() for topic, types in listing(name, "/")}
