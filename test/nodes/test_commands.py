"""`vo_ros doctor`, `demo` and `latency`."""

import re
import shlex
import time
from dataclasses import replace

import cv2
import numpy as np
import pytest
from nodes.contract import assert_follows

from vo_ros.messages.names import static_links
from vo_ros.nodes.runtime.installation import own_command


def examine(bench, cameras, spoil=lambda messages: None):
    """Run the doctor while each (driver, frame) streams, and return what it printed."""
    doctor = bench.start("doctor", "--seconds", 2.5)

    def stream():
        stamp_ns = time.time_ns()
        for camera, frame in cameras:
            camera.send(replace(frame, stamp_ns=stamp_ns), spoil)
        bench.pause(0.04)

    bench.until(doctor.ended, stream)
    assert doctor.popen.returncode == 0
    return doctor.log


def test_doctor_finds_the_cameras_and_its_command_works(bench, driver, scene, runtime):
    (stereo, pairs), (rgbd, frames) = scene("stereo"), scene("rgbd")
    bench.publish_static(*static_links(stereo.rig))
    front = driver(stereo, "best_effort", remap=lambda topic: f"/front/{topic}")
    rear = driver(rgbd, remap=lambda topic: f"/rear/{topic}", compressed=True)
    printed = examine(bench, [(front, pairs[0]), (rear, frames[0])])
    for fact in (runtime.describe(), "Hz, best-effort", "baseline 0.5400 m", "skew: 0.0 ms", "TF: camera_link ->"):
        assert fact in printed
    assert "PROBLEM" not in printed
    commands = [
        shlex.split(words) for words in re.findall(f"  {re.escape(shlex.join(own_command()))} node (.*)", printed)
    ]
    assert [command[0] for command in commands] == ["stereo", "rgbd"]
    for command, camera, part in zip(commands, (front, rear), (pairs[:6], frames[:6]), strict=True):
        node = bench.node(command[0], *command[2:])
        assert_follows(camera.connect().feed(part), stereo.groundtruth)
        node.stop()


def test_doctor_names_what_is_wrong(bench, driver, scene):
    recording, frames = scene("stereo")

    def spoil(messages):
        messages["right/camera_info"].p[3] = 0
        messages["right/image_rect"].header.stamp.sec += 100

    printed = examine(bench, [(driver(recording), frames[0])], spoil)
    assert re.search("PROBLEM .*baseline is zero", printed) and re.search("PROBLEM .*never pair", printed)
    assert "no TF for" in printed


@pytest.mark.parametrize(("force", "finding"), [(9.8, "add -p use_imu:=true -p imu_topic:=/chip"), (1, "reads 1.00")])
def test_doctor_points_out_an_imu(bench, driver, scene, force, finding):
    from sensor_msgs.msg import Imu

    from vo_ros.nodes.runtime.rclpy_messages import imu_message

    (recording, frames), publisher = scene("mono"), bench.create_publisher(Imu, "/chip", 10)

    def with_imu(messages):
        publisher.publish(imu_message(messages["image"].header, np.full(3, 0.01), np.array([0, 0, force])))

    assert finding in examine(bench, [(driver(recording), frames[0])], with_imu)


def test_doctor_on_an_empty_graph_still_names_the_runtime(bench, runtime):
    doctor = bench.start("doctor", "--seconds", 0.5)
    bench.until(doctor.ended)
    assert doctor.popen.returncode == 0 and runtime.describe() in doctor.log and "No camera" in doctor.log


def test_demo_ends_with_its_error_and_an_image_and_keeps_off_this_graph(bench, tmp_path):
    demo = bench.start("demo", "--frames", 30, "--out", tmp_path / "demo")
    bench.until(demo.ended)
    assert demo.popen.returncode == 0 and "30 of 30 frames" in demo.log
    assert float(re.search(r"ATE +(\S+) m", demo.log)[1]) < 0.1
    assert cv2.imread(str(tmp_path / "demo" / "trajectory.png")).std() > 5
    assert not bench.links() and not bench.odom


def test_latency_reports_a_row_of_figures(bench):
    benchmark = bench.start("latency", "--mode", "rgbd", "--seconds", 3)
    bench.until(benchmark.ended)
    row = dict(zip(*(re.split(r"  +", line) for line in benchmark.log.splitlines()[-2:]), strict=True))
    assert (benchmark.popen.returncode, row["node"], row["frames"], row["resets"]) == (0, "rgbd", "90", "0")
    assert float(row["p99 ms"]) >= float(row["median ms"]) > 0 and float(row["MB at end"]) > 50
    assert float(row["CPU %"]) > 0 and float(row["CPU ms"]) > 0 and float(row["idle CPU %"]) >= 0
