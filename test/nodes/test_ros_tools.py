"""`ros2 launch` as it is typed, with rosbag2 and robot_localization. Each test skips without the packages it needs."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from nodes.contract import assert_follows, assert_one_parent_each

from vo_ros.cli.main import main
from vo_ros.messages.transforms import stamp_ns
from vo_ros.recordings.scene.saving import save

DRIVER = """from launch import LaunchDescription
def generate_launch_description():
    return LaunchDescription()
"""


def needs(*packages):
    index = pytest.importorskip("ament_index_python", reason="needs a full ROS 2; colcon test runs it")
    for package in ("vo_ros", "ros2launch", *packages):
        if not index.has_resource("packages", package):
            pytest.skip(f"needs the ROS package {package}; colcon test runs it")


@pytest.fixture(autouse=True, scope="module")
def full_ros():
    needs()


@contextmanager
def ros2(bench, *words):
    """Yield a running `ros2` command, and a function that returns what it has printed."""
    log = bench.folder / f"{words[0]}.log"
    with log.open("w") as out:
        process = subprocess.Popen(
            ["ros2", *map(str, words)], stdin=subprocess.DEVNULL, stdout=out, stderr=out, start_new_session=True
        )
    try:
        yield process, log.read_text
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
        bench.until(lambda: process.poll() is not None)
        print(log.read_text())


def test_a_replay_whose_player_fails_ends_with_its_message(bench):
    with ros2(bench, "launch", "vo_ros", "replay.launch.py", "path:=/nowhere", "rviz:=false") as (launch, log):
        bench.until(lambda: launch.poll() is not None)
    assert launch.returncode == 1 and "/nowhere does not exist" in log()
    with pytest.raises(ProcessLookupError):
        os.killpg(launch.pid, 0)


def test_the_docs_launch_file_keeps_the_drivers_arguments_from_the_node(bench, tmp_path):
    from rcl_interfaces.srv import GetParameters

    example = re.search(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/ros.md").read_text(), re.DOTALL)[1]
    (tmp_path / "driver.launch.py").write_text(DRIVER)
    theirs = 'get_package_share_path("realsense2_camera") / "launch/rs_launch.py"'
    assert theirs in example
    (tmp_path / "robot.launch.py").write_text(example.replace(theirs, repr(str(tmp_path / "driver.launch.py"))))
    with ros2(bench, "launch", tmp_path / "robot.launch.py"):
        values = bench.ask(GetParameters, "rgbd_odometry/get_parameters", names=["publish_tf", "image_topic"]).values
    assert values[0].bool_value and values[1].string_value == "/camera/camera/color/image_raw"


def test_ros2_bag_plays_a_converted_bag_and_records_one_that_run_reads(bench, scene, saved, tmp_path):
    needs("ros2bag")
    pytest.importorskip("rosbags", reason="needs rosbags; see docs/ros.md")
    recording, frames = scene("stereo")
    assert main(["convert", str(saved("stereo")), "--out", str(tmp_path / "bag"), "--storage", "sqlite3"]) == 0
    words = f"path:={tmp_path}/bag", "player:=rosbag2", "rviz:=false", "namespace:=robot"
    bench.listen_to_node("robot/")
    odom = bench.heard["robot/odom"]
    with ros2(bench, "bag", "record", "--all", "--output", tmp_path / "recorded") as (_, log):
        bench.until(lambda: "/rosout" in log())
        with ros2(bench, "launch", "vo_ros", "replay.launch.py", *words):
            bench.until(lambda: odom and stamp_ns(odom[-1]) >= frames[-5].stamp_ns)
    assert_follows(odom, recording.groundtruth)
    assert main(["run", str(tmp_path / "recorded"), "--out", str(tmp_path / "out")]) == 0
    assert len(np.loadtxt(tmp_path / "out/trajectory.tum")) > 0.8 * len(frames)


def test_the_filter_takes_the_nodes_frames_and_follows_through_a_covered_lens(bench, scene, tmp_path):
    from nav_msgs.msg import Odometry

    needs("robot_localization")
    recording, frames = scene("stereo")
    dark = [replace(frame, image=0 * frame.image, right=0 * frame.right) for frame in frames[15:25]]
    save(recording, tmp_path / "scene", [*frames[:15], *dark, *frames[25:]])
    filtered = bench.listen(Odometry, "odometry/filtered")
    words = "use_sim_time:=true", "frame_id:=camera_link", "odom_frame_id:=front/odom"
    with ros2(bench, "launch", "vo_ros", "fusion.launch.py", *words):
        bench.until(bench.start("play", tmp_path / "scene", "--lockstep").ended)
        bench.until(lambda: filtered and stamp_ns(filtered[-1]) >= frames[-2].stamp_ns)
    assert dark[-1].stamp_ns not in map(stamp_ns, bench.odom)
    assert {(link.header.frame_id, link.child_frame_id) for link in bench.links()} == {("front/odom", "camera_link")}
    assert_one_parent_each(bench)
    assert_follows(filtered, recording.groundtruth, share=0.05)
