"""The launch files, under launch_testing: the player feeds each node, and the pip-only tests' contract must hold."""

import tempfile
from pathlib import Path

import pytest

from vo_ros.nodes.session import config_folder
from vo_ros.odometry.frame import MODES
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save

# Not `launch`, which our own folder of that name would satisfy.
launch_testing = pytest.importorskip("launch_testing", reason="needs a full ROS 2; colcon test runs it")
import launch_testing.actions
import launch_testing.asserts
from launch.actions import IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

NAMESPACE = "robot"


@pytest.mark.launch_test
@launch_testing.parametrize("name", [*MODES, "replay"])
def generate_test_description(name):
    folder = Path(tempfile.mkdtemp())
    recording = street("stereo" if name == "replay" else name, 50, rig=street_rig(320, 240))
    save(recording, folder / "scene")
    (folder / "config.yaml").write_text("/**:\n  ros__parameters:\n    max_tracks: 200\n")
    arguments = {"config": str(folder / "config.yaml"), "rviz": "false"}
    if name == "replay":
        arguments |= {"path": str(folder / "scene"), "namespace": NAMESPACE, "loop": "true"}
    else:
        arguments |= {"image_topic": "/camera/picture"}
    source = PythonLaunchDescriptionSource(str(config_folder().parent / "launch" / f"{name}.launch.py"))
    actions = [
        IncludeLaunchDescription(source, launch_arguments=arguments.items()),
        launch_testing.actions.ReadyToTest(),
    ]
    return LaunchDescription(actions), {"recording": recording, "folder": folder}
