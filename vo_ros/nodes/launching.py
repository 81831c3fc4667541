"""What the launch files share. Needs a full ROS 2."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from vo_ros.errors import InputError
from vo_ros.nodes.odometry.settings import TOPIC_KEYS, Settings
from vo_ros.nodes.runtime.context import config_folder
from vo_ros.odometry.frame import MODES

#: Launch arguments that set the node's parameter of the same name, unless they are empty.
_PARAMETERS = ("frame_id", "odom_frame_id", "publish_tf", "image_transport", "loop_closure", *TOPIC_KEYS)
#: Launch arguments of the replay that become the player's options of the same name.
_PLAYER_OPTIONS = {
    "mode": ("stereo", f"One of {', '.join(MODES)}."),
    "calib": ("", "A calibration file, in place of the recording's own."),
    "fps": ("", "The rate of frames that have no stamps."),
    "rate": ("", "Times the recording's own pace."),
}


def odometry_launch(mode: str) -> Any:
    """Describe one mode's node, and RViz on request."""
    arguments = _arguments(rviz="false", use_sim_time="false")
    return LaunchDescription([*arguments, OpaqueFunction(function=_odometry, args=[mode]), _rviz()])


def replay_launch() -> Any:
    """Describe a recording or a bag that is played into a node and RViz."""
    arguments = [
        DeclareLaunchArgument("path", description="A bag, a video, a data set or a folder of images."),
        DeclareLaunchArgument("loop", default_value="false", description="Start again at the end."),
        *(
            DeclareLaunchArgument(name, default_value=default, description=text)
            for name, (default, text) in _PLAYER_OPTIONS.items()
        ),
        *_arguments(rviz="true", use_sim_time="true"),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_replay), _rviz()])


def _arguments(rviz: str, use_sim_time: str) -> list[Any]:
    described = {
        "namespace": ("", "The namespace of the node and its topics."),
        "config": ("", "A parameter file, or the name of one that ships in config/."),
        "rviz": (rviz, "Start RViz too."),
        "use_sim_time": (use_sim_time, "Take the time from /clock."),
        **{name: ("", Settings.__dataclass_fields__[name].metadata["description"]) for name in _PARAMETERS},
    }
    return [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in described.items()
    ]


def _odometry(context: Any, mode: str) -> list[Any]:
    given = context.launch_configurations
    files = [str(_config_file(name)) for name in (mode, given["config"]) if name]
    values = {name: ParameterValue(given[name], value_type=str) for name in _PARAMETERS if given[name]}
    return [_node("vo_ros", f"{mode}_odometry", parameters=[*files, {**values, **_clock()}], output="screen")]


def _replay(context: Any) -> list[Any]:
    given = context.launch_configurations
    options = [f"--{name}={given[name]}" for name in _PLAYER_OPTIONS if given[name]]
    options += ["--loop"] if IfCondition(LaunchConfiguration("loop")).evaluate(context) else []
    options += ["--compressed"] if given["image_transport"] == "compressed" else []
    options += [f"--config={_config_file(given['config'])}"] if given["config"] else []
    path = str(Path(given["path"]).expanduser().absolute())
    player = _node("vo_ros", "vo_ros", arguments=["play", path, *options], output="screen")
    return [*_odometry(context, given["mode"]), player]


def _rviz() -> Any:
    arguments = ["-d", str(config_folder() / "vo_ros.rviz")]
    condition = IfCondition(LaunchConfiguration("rviz"))
    return _node("rviz2", "rviz2", arguments=arguments, parameters=[_clock()], condition=condition)


def _node(package: str, executable: str, **options: Any) -> Any:
    return Node(package=package, executable=executable, namespace=LaunchConfiguration("namespace"), **options)


def _clock() -> dict[str, Any]:
    return {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}


def _config_file(name: str) -> Path:
    # launch_ros would only warn of a missing file, and start the node without it.
    for path in (Path(name).expanduser(), config_folder() / name, config_folder() / f"{name}.yaml"):
        if path.is_file():
            return path.absolute()
    shipped = ", ".join(sorted(path.stem for path in config_folder().glob("*.yaml")))
    raise InputError(f"there is no config '{name}'; give a parameter file's path, or one of {shipped}")
