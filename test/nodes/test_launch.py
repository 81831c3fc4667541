"""The launch files, under launch_testing: the player feeds each node, and the pip-only tests' contract must hold."""

import tempfile
import unittest
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from nodes.contract import assert_follows, assert_tracks_the_scene
from nodes.graph import join_private_graph

from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.odometry.frame import MODES
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save

# Not `launch`, which our own folder of that name would satisfy.
pytest.importorskip("launch_testing", reason="needs a full ROS 2; colcon test runs it")
import launch_testing.actions
import launch_testing.asserts
from ament_index_python import get_package_share_path, get_packages_with_prefixes
from launch.actions import IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nodes.bench import Bench
from rcl_interfaces.srv import GetParameters


@cache
def scene(name):
    """A recording, and a folder that holds it and a parameter file."""
    folder = tempfile.TemporaryDirectory()
    recording = street("stereo" if name == "replay" else name, 50, rig=street_rig(320, 240))
    save(recording, Path(folder.name, "scene"))
    Path(folder.name, "config.yaml").write_text("/**:\n  ros__parameters:\n    max_tracks: 200\n")
    return recording, folder


@pytest.mark.launch_test
@pytest.mark.skipif("vo_ros" not in get_packages_with_prefixes(), reason="needs colcon build; colcon test runs it")
@launch_testing.parametrize("name", [*MODES, "replay"])
def generate_test_description(name):
    join_private_graph()
    folder = scene(name)[1].name
    arguments = {"config": f"{folder}/config.yaml", "rviz": "false"}
    if name == "replay":
        arguments |= {"path": f"{folder}/scene", "namespace": "robot", "loop": "true"}
    else:
        arguments |= {"image_topic": "/camera/image"}
    source = PythonLaunchDescriptionSource(str(get_package_share_path("vo_ros") / "launch" / f"{name}.launch.py"))
    included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([included, launch_testing.actions.ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_the_node_has_the_config_and_tracks_the_scene(self, name):
        recording, folder = scene(name)
        with Bench(Path(folder.name)) as bench:
            node = "robot/stereo_odometry" if name == "replay" else f"{name}_odometry"
            values = bench.ask(GetParameters, f"{node}/get_parameters", names=["max_tracks", "use_sim_time"]).values
            assert (values[0].integer_value, values[1].bool_value) == (200, name == "replay")
            if name == "replay":
                bench.listen_to_node("robot/")
                assert_follows(bench.until(lambda: whole_lap(bench.heard["robot/odom"])), recording.groundtruth)
            else:
                remap = "--ros-args", "-r", f"{Settings().topics(name).image}:=/camera/image"
                bench.play(f"{folder.name}/scene", "--mode", name, *remap)
                assert_tracks_the_scene(bench, recording)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_process_ended_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)


def whole_lap(odom):
    """The messages between two jumps back in time, once there are two."""
    starts = np.flatnonzero(np.diff([stamp_ns(message) for message in odom]) < 0) + 1
    return odom[starts[0] : starts[1]] if len(starts) > 1 else []
