"""The settings as ROS parameters, with descriptions, ranges, and a reason for every refusal."""

import difflib
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, cast

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult

from vo_ros.errors import InputError, naming
from vo_ros.nodes.odometry.settings import Settings

_KEYS = {key.name: key for key in fields(Settings)}


class Parameters:
    """Declares a node's parameters, and holds their current values."""

    def __init__(self, node: Any, mode: str, on_change: Callable[[Settings], None]) -> None:
        self._on_change = on_change
        # rclpy drops an override that nobody declares, and has no public way to list them.
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        for name in given.keys() - _KEYS.keys():
            if not node.has_parameter(name) and not name.startswith("qos_overrides."):
                hint = "".join(f"; did you mean '{close}'?" for close in difflib.get_close_matches(name, _KEYS, 1))
                node.get_logger().warning(f"unknown parameter '{name}' is ignored{hint}")
        with naming("parameters"):
            known = {name: value for name, value in given.items() if name in _KEYS and value is not None}
            self.settings = Settings(**{"rectified": mode == "stereo", **known})
            self.settings.check(mode)
        for name, key in _KEYS.items():
            node.declare_parameter(name, getattr(self.settings, name), _descriptor(key), ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Any]) -> Any:
        changes = {parameter.name: parameter.value for parameter in parameters if parameter.name in _KEYS}
        try:
            settings = cast(Settings, self.settings.updated(changes))
            for name in changes:
                if not _KEYS[name].metadata["live"] and getattr(settings, name) != getattr(self.settings, name):
                    raise InputError(f"{name} acts only at start-up; start the node again with the new value")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        self._on_change(settings)
        return SetParametersResult(successful=True)


def _descriptor(key: "Field[Any]") -> Any:
    limits, choices = key.metadata["limits"], key.metadata["choices"]
    # Typed dynamically so that `2` serves for 2.0. The settings check the type themselves.
    descriptor = ParameterDescriptor(description=key.metadata["description"], dynamic_typing=True)
    constraints = [f"One of {', '.join(choices)}."] if choices else []
    descriptor.additional_constraints = " ".join([*constraints, *([] if key.metadata["live"] else ["Start-up only."])])
    if limits and isinstance(key.default, int):
        descriptor.integer_range = [IntegerRange(from_value=limits[0], to_value=limits[1], step=1)]
    elif limits:
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(limits[0]), to_value=float(limits[1]))]
    return descriptor
