"""Which of the shipped Fast DDS profiles a process gets. Each ROS release reads other variables."""

import logging
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from vo_ros.nodes.runtime.installation import config_folder

_LOG = logging.getLogger(__name__)
#: Fast DDS 2 reads only the first of each pair, and Fast DDS 3 the second. Kilted takes the old variable, but warns.
_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_FILES = "DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml"
#: Fast DDS 3 renamed the tags for a writer's timing, and each version refuses the other's.
_WIFI_PROFILES = "fastdds_wifi.xml", "fastdds3_wifi.xml"
#: The major version of rclpy in each release. Wheels set no ROS_DISTRO.
HUMBLE, JAZZY, KILTED = 3, 7, 9


def rclpy_release() -> int:
    """Return the major version of the installed rclpy."""
    try:
        return int(metadata.version("rclpy").split(".")[0])
    except metadata.PackageNotFoundError:
        name = os.environ.get("ROS_DISTRO") or "jazzy"
        return HUMBLE if name == "humble" else JAZZY if name in ("iron", "jazzy") else KILTED


def use_large_buffers() -> None:
    """Select our Fast DDS profile, without which many images are lost, unless the user has chosen otherwise."""
    os.environ.update(profile_variables(os.environ, rclpy_release()))


def profile_variables(environment: Mapping[str, str], release: int) -> dict[str, str]:
    """Return the variables to set, for the release whose rclpy has that major version."""
    local, version = _stays_local(environment, release), int(release > JAZZY)
    if chosen := {name: environment[name] for name in _VARIABLES if environment.get(name)}:
        wrong, right = (config_folder() / _WIFI_PROFILES[each] for each in (1 - version, version))
        return {name: str(right) for name, path in chosen.items() if os.path.realpath(path) == os.path.realpath(wrong)}
    # A profile that lists transports turns the built-in ones off. So does ROS itself, where it stays local.
    if Path(_FILES[version]).exists() or (environment.get("FASTDDS_BUILTIN_TRANSPORTS") and not local):
        return {}
    # Where ROS stays on this computer it adds its own UDP transport, and one of ours would undo that.
    return {_VARIABLES[version]: str(config_folder() / ("fastdds_localhost.xml" if local else "fastdds.xml"))}


def describe_profile(middleware: str) -> str:
    """Say which profile this process has, given the name of its rmw implementation."""
    if "fastrtps" not in middleware:
        return "none, as ours are for Fast DDS"
    version = int(rclpy_release() > JAZZY)
    files = [*(os.environ.get(name) for name in _VARIABLES[version::-1]), *filter(os.path.exists, [_FILES[version]])]
    return next(filter(None, files), "none")


def _stays_local(environment: Mapping[str, str], release: int) -> bool:
    old = environment.get("ROS_LOCALHOST_ONLY") == "1"
    new = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF")
    if (old and release <= JAZZY) or (new and release > HUMBLE):
        return True
    if old or new:
        _LOG.warning(
            "this ROS release ignores %s, so other computers can see this process; set %s",
            "ROS_LOCALHOST_ONLY" if old else "ROS_AUTOMATIC_DISCOVERY_RANGE",
            "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST" if old else "ROS_LOCALHOST_ONLY=1",
        )
    return False
