"""The shipped RViz config, fitted to a node's frames and to the size of its scene."""

import math
from typing import Any

import yaml

from vo_ros.errors import InputError
from vo_ros.messages.names import BASE_FRAME
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.installation import config_folder

_LOOP_TOPICS = ("map_path", "loops")
#: The view's distance in each mode: a street, a room, a floor, and mono's first scene of five units.
_DISTANCES = {"stereo": 40.0, "rgbd": 4.0, "planar": 14.0, "mono": 24.0}
#: The config's keys that are in proportion to that distance.
_LENGTHS = ("Distance", "Cell Size", "Marker Scale", "Line Width", "Axes Length", "Axes Radius")


def rviz_view(mode: str, settings: Settings, distance: str = "", top_frame: str = "") -> dict[str, Any]:
    """Return a config whose view follows the robot. `top_frame` is the top of the camera's TF chain, if known."""
    config: dict[str, Any] = yaml.safe_load((config_folder() / "vo_ros.rviz").read_text())
    manager = config["Visualization Manager"]
    view = manager["Views"]["Current"]
    mapped = settings.loop_closure and settings.publish_tf
    manager["Global Options"]["Fixed Frame"] = settings.map_frame_id if mapped else settings.odom_frame_id
    bare_camera = "".join(settings.odom_frame_id.rpartition("/")[:2]) + BASE_FRAME
    view["Target Frame"] = settings.frame_id or top_frame or bare_camera
    if not mapped:
        manager["Displays"] = [
            display for display in manager["Displays"] if display.get("Topic", {}).get("Value") not in _LOOP_TOPICS
        ]
    if not (mapped and settings.keeps_map):
        manager["Displays"] = [display for display in manager["Displays"] if display["Name"] != "Map"]
        manager["Tools"] = manager["Tools"][:1]
    metric_mono = mode == "mono" and (settings.camera_height or settings.stereo_start)
    scale = (_metres(distance) if distance else _DISTANCES["stereo" if metric_mono else mode]) / view["Distance"]
    for part in (view, *manager["Displays"], *(display.get("Shape", {}) for display in manager["Displays"])):
        part.update({key: part[key] * scale for key in _LENGTHS if key in part})
    return config


def _metres(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"rviz_distance={text} cannot be used; give a number of metres above 0")
