"""TF at a stamp, on whichever runtime is there."""

import threading

import numpy as np
import pytest

from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.messages.names import BASE_FROM_OPTICAL

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from vo_ros.nodes.runtime.rclpy_messages import transform_message


def head(seconds):
    return make_pose(so3_exp(np.array([0, 0, seconds])), np.array([0, 0, seconds / 10]))


def ns(seconds):
    return round((100 + seconds) * 1e9)


@pytest.fixture
def robot(bench, runtime):
    """A buffer, the joint from the base to the camera in it, and a function that turns the head."""
    from vo_ros.nodes.odometry.inputs.joint import Joint
    from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
    from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics

    def turn(*times):
        for seconds in times:
            buffer.set_transform(transform_message(ns(seconds), "base", "head", head(seconds)), "")

    buffer, diagnostics = TfBuffer(bench, runtime.tf2), Diagnostics(bench, "mono")
    buffer.set_transform_static(transform_message(0, "head", "eye", BASE_FROM_OPTICAL), "")
    return Joint(buffer, diagnostics, "base", "eye"), turn, diagnostics


def assert_at(joint, seconds, expected_s):
    np.testing.assert_allclose(joint.at(ns(seconds)), head(expected_s) @ BASE_FROM_OPTICAL, atol=1e-9)


def test_links_are_interpolated_in_any_order_and_after_time_goes_back(robot):
    joint, turn, _ = robot
    turn(0, 0.4, 0.2, 0.6)
    for seconds in (0, 0.05, 0.2, 0.33, 0.6):
        assert_at(joint, seconds, seconds)
    turn(-50, -49.8)
    assert_at(joint, -49.9, -49.9)


def test_a_moving_head_is_waited_for(robot, monkeypatch):
    monkeypatch.setattr("vo_ros.nodes.odometry.inputs.joint._WAIT_S", 60)
    joint, turn, _ = robot
    turn(0)
    assert_at(joint, 0.05, 0)  # it has never moved, so it may be a fixed mount that is seldom sent
    turn(0.1)
    late = threading.Timer(0.05, turn, [0.2])
    late.start()
    assert_at(joint, 0.15, 0.15)
    late.join()


def test_a_head_on_another_clock_is_named_beside_other_warnings(robot, bench):
    joint, turn, diagnostics = robot
    for seconds in (0, 0.1):
        turn(seconds)
        assert_at(joint, 500 + seconds, seconds)

    def warn():
        diagnostics.warn("the lens is dirty")
        diagnostics.set_state("tracking", "")
        diagnostics.tick()

    report = bench.until(bench.reports, warn)[0]
    assert "does not cover the image's stamp" in report["warning"] and "dirty" in report["warning"]
    assert bench.heard["/diagnostics"][0].status[0].level == b"\x01"
