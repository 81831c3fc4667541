"""What the launch files share. Needs a full ROS 2.

Each description keeps its arguments to itself, and checks all that it can before it starts the first process.
"""

import atexit
import importlib.util
import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from ament_index_python import has_resource
from launch.actions import DeclareLaunchArgument, ExecuteProcess, GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from vo_ros.errors import InputError
from vo_ros.messages.names import BASE_FRAME
from vo_ros.nodes.bringup.bag_playback import bag_commands
from vo_ros.nodes.bringup.node_parameters import ARGUMENTS, NodeParameters
from vo_ros.nodes.bringup.rviz_view import rviz_view
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.dds_profile import profile_variables, rclpy_release
from vo_ros.nodes.runtime.installation import config_folder, missing_ros_package
from vo_ros.odometry.frame import MODES

#: Each launch argument's default and description.
_COMMON = {
    "namespace": ("", "The namespace of the node and its topics."),
    "config": ("", "A parameter file, or the name of one that ships in config/."),
    "rviz": ("false", "Start RViz too."),
    "rviz_distance": ("", "Metres from which RViz looks, and so the size of all it draws. Empty suits the mode."),
    "use_sim_time": ("", "Take the time from /clock. Empty leaves it to the parameter file."),
    **{name: ("", Settings.__dataclass_fields__[name].metadata["description"]) for name in ARGUMENTS},
}
_REPLAY = {
    "path": (None, "A bag, a video, a data set or a folder of images."),
    "mode": ("stereo", f"One of {', '.join(MODES)}."),
    "calib": ("", "A calibration file, in place of the recording's own."),
    "fps": ("", "The rate of frames that have no stamps."),
    "rate": ("", "Times the recording's own pace."),
    "loop": ("false", "Start again at the end."),
    "player": ("auto", "vo_ros, or rosbag2 for `ros2 bag play`. auto takes that for a bag where rosbags is missing."),
    **_COMMON,
    "rviz": ("true", "Start RViz too."),
    "use_sim_time": ("true", "Take the time from /clock."),
}
_DRONE = {
    "mode": ("stereo", "One of stereo, rgbd, mono."),
    "flight_controller": ("mavros", "mavros for PX4 or ArduPilot through MAVROS, or px4 for PX4's own DDS topics."),
    "camera_pose": ("", "x y z roll pitch yaw of camera_frame in the base frame. Empty leaves the mount to TF."),
    "camera_frame": (BASE_FRAME, "The top of the camera driver's own TF chain."),
    **_COMMON,
}


def odometry_launch(mode: str) -> Any:
    """Describe one mode's node, and RViz on request."""
    return _scoped(_COMMON, lambda context: _odometry(context, _parameters(context, mode)))


def replay_launch() -> Any:
    """Describe a recording or a bag that is played into a node and RViz."""
    return _scoped(_REPLAY, _replay)


def fusion_launch() -> Any:
    """Describe the stereo node, and robot_localization's filter, which publishes the transform in its place."""
    return _scoped(_COMMON, _fusion)


def drone_launch() -> Any:
    """Describe a node with an IMU that feeds a flight controller, and the camera's mount on request."""
    return _scoped(_DRONE, _drone)


def _scoped(arguments: dict[str, Any], start: Callable[[Any], list[Any]]) -> Any:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=start)])])


def _parameters(context: Any, mode: str) -> NodeParameters:
    given = context.launch_configurations
    namespace = make_namespace_absolute(prefix_namespace(given.get("ros_namespace"), given["namespace"]))
    return NodeParameters(mode, namespace or "", given)


def _odometry(context: Any, node: NodeParameters, top_frame: str = "", **options: Any) -> list[Any]:
    settings, log, files = node.settings, get_logger("vo_ros"), list(map(str, node.files))
    for path in node.unused_files:
        log.warning(f"{path} has no parameters for {node.node_name}; put them under that name, or under /**")
    if node.overrides:
        # Said aloud, since an argument that another launch file was given unscoped reaches this one too.
        log.info(f"{node.node_name} gets {' '.join(f'{name}:={value}' for name, value in node.overrides.items())}")
        files.append(_scratch_file(node.override_file(), ".yaml"))
    actions = [_node("vo_ros", f"{node.mode}_odometry", parameters=files, output="screen", **options)]
    if _is_true(context, "rviz"):
        distance = context.launch_configurations["rviz_distance"]
        view = _scratch_file(rviz_view(node.mode, settings, distance, top_frame), ".rviz")
        actions.append(_node("rviz2", "rviz2", arguments=["-d", view], parameters=[node.clock()]))
    return actions


def _replay(context: Any) -> list[Any]:
    given = context.launch_configurations
    node, loop = _parameters(context, given["mode"]), _is_true(context, "loop")
    path = Path(given["path"]).expanduser().absolute()
    if _plays_with_rosbag2(given, path):
        profile = profile_variables(os.environ, rclpy_release())
        players = [
            ExecuteProcess(cmd=command, name=name, additional_env=profile, output="screen", on_exit=_end_on_failure)
            for name, command in bag_commands(path, node, given["rate"], loop).items()
        ]
    else:
        options = [f"--{name}={given[name]}" for name in ("mode", "calib", "fps", "rate") if given[name]]
        options += ["--loop"] if loop else []
        options += ["--compressed"] if node.settings.image_transport == "compressed" else []
        options += [f"--config={node.files[-1]}"] if given["config"] else []
        words = ["play", str(path), *options]
        players = [_node("vo_ros", "vo_ros", arguments=words, output="screen", on_exit=_end_on_failure)]
    return [*_odometry(context, node, BASE_FRAME, on_exit=_end_on_failure), *players]


def _plays_with_rosbag2(given: dict[str, str], path: Path) -> bool:
    if given["player"] not in ("auto", "vo_ros", "rosbag2"):
        raise InputError(f"player '{given['player']}' is not an option; use one of auto, vo_ros, rosbag2")
    needs_ours = given["calib"] or given["fps"]
    if given["player"] == "rosbag2":
        _require("ros2bag")
        if needs_ours:
            raise InputError("`ros2 bag play` takes neither calib nor fps; leave them out, or give player:=vo_ros")
        return True
    can = given["player"] == "auto" and (path / "metadata.yaml").is_file() and has_resource("packages", "ros2bag")
    return bool(can and not needs_ours and importlib.util.find_spec("rosbags") is None)


def _fusion(context: Any) -> list[Any]:
    node = _parameters(context, "stereo")
    node.overrides |= {"publish_tf": "false", "frame_id": node.settings.frame_id or "base_link"}
    settings = node.settings
    frames = {"map_frame": settings.map_frame_id, "base_link_frame": settings.frame_id}
    frames |= dict.fromkeys(("odom_frame", "world_frame"), settings.odom_frame_id)
    ekf = _node(
        "robot_localization",
        "ekf_node",
        parameters=[str(config_folder() / "ekf.yaml"), {**frames, **node.clock()}],
        remappings=[("set_pose", "~/set_pose")],  # both nodes have a topic of this name
        output="screen",
    )
    return [*_odometry(context, node), ekf]


def _drone(context: Any) -> list[Any]:
    given = context.launch_configurations
    node = _parameters(context, given["mode"])
    base, controller = node.settings.frame_id or "base_link", given["flight_controller"]
    Settings(use_imu=True, flight_controller=controller).check(node.mode)
    node.overrides |= {"use_imu": "true", "frame_id": base, "flight_controller": controller}
    if not given["camera_pose"]:
        return _odometry(context, node)
    words = [*_pose_options(given["camera_pose"]), "--frame-id", base, "--child-frame-id", given["camera_frame"]]
    return [*_odometry(context, node), _node("tf2_ros", "static_transform_publisher", arguments=words)]


def _pose_options(text: str) -> list[str]:
    try:
        pose = dict(
            zip(("x", "y", "z", "roll", "pitch", "yaw"), map(float, text.replace(",", " ").split()), strict=True)
        )
    except ValueError:
        pose = {}
    if not pose or not all(map(math.isfinite, pose.values())):
        raise InputError(f"camera_pose '{text}' cannot be read; give x y z roll pitch yaw, in metres and radians")
    return [word for name, value in pose.items() for word in (f"--{name}", str(value))]


def _node(package: str, executable: str, **options: Any) -> Any:
    _require(package)
    return Node(package=package, executable=executable, namespace=LaunchConfiguration("namespace"), **options)


def _require(package: str) -> None:
    if not has_resource("packages", package):
        raise missing_ros_package(package)


def _is_true(context: Any, argument: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(argument)).evaluate(context))


def _end_on_failure(event: Any, context: Any) -> None:
    # An exception ends the launch with status 1, where a Shutdown action would end it with 0.
    if event.returncode and not context.is_shutdown:
        raise InputError(f"{event.process_name} failed, so the replay ends; see its message above")


def _scratch_file(content: dict[str, Any], suffix: str) -> str:
    with tempfile.NamedTemporaryFile("w", prefix="vo_ros-", suffix=suffix, delete=False) as file:
        yaml.safe_dump(content, file, sort_keys=False)
    atexit.register(os.remove, file.name)
    return file.name
