"""A live node with an IMU."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from nodes.contract import poses, twists

from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import matrix_from_euler
from vo_ros.messages.names import BASE_FROM_OPTICAL, OPTICAL_FRAME
from vo_ros.messages.transforms import stamp_ns
from vo_ros.odometry.config import Config
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import flight_route, street, street_rig
from vo_ros.recordings.scene.saving import save
from vo_ros.report.runner import run_through

#: The camera on the drone, which is level at first.
BASE_FROM_CAMERA = make_pose(matrix_from_euler(np.array([0.1, 0.3, 0])), np.array([0.1, 0, 0])) @ BASE_FROM_OPTICAL


def flight(frames, camera=None):
    route = flight_route(frames, 15) @ (np.eye(4) if camera is None else camera)
    return street("stereo", route=route, fps=15, rig=street_rig(320, 240), imu=True)


def steps_m(poses):
    return np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)


def test_a_played_flight_gives_the_offline_poses_and_mavros_gets_them(bench, tmp_path):
    from nav_msgs.msg import Odometry

    save(flight(45), tmp_path / "flight")
    with (tmp_path / "flight/imu0/sensor.yaml").open("a") as file:
        file.write("gyroscope_noise_density: 0.004\naccelerometer_noise_density: 0.05\n")
    sent = bench.listen(Odometry, "/mavros/odometry/out")
    node = bench.node("stereo", use_imu=True, flight_controller="mavros")
    bench.play(tmp_path / "flight")
    offline = run_through(open_recording(tmp_path / "flight"), Config(use_imu=True)).trajectory
    bench.until(lambda: len(sent) == len(bench.odom) == len(offline) == 45)
    # Levelling turns odom, so each step is compared in the camera's own frame.
    live = poses(bench.odom) @ BASE_FROM_OPTICAL
    steps = [(invert(each[:-1]) @ each[1:])[:, :3, 3] for each in (live, offline.poses)]
    np.testing.assert_allclose(*steps, atol=1e-4)
    assert sent == bench.odom and "-p imu_mount:=" in node.log and "no mount" not in node.log


def test_a_tilted_camera_with_a_late_best_effort_imu_gives_level_poses_at_the_imus_rate(bench, driver):
    from nav_msgs.msg import Odometry
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from sensor_msgs.msg import Imu

    from vo_ros.nodes.runtime.rclpy_messages import header, imu_message

    recording = flight(45, BASE_FROM_OPTICAL.T @ BASE_FROM_CAMERA)
    imu, fast = recording.imu(), bench.listen(Odometry, "odom_imu")
    bench.publish_static(("mast", OPTICAL_FRAME, BASE_FROM_OPTICAL), (OPTICAL_FRAME, "chip", imu.camera_from_imu))
    publisher = bench.create_publisher(Imu, "/chip", QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT))
    node, camera = bench.node("stereo", use_imu=True, imu_topic="/chip"), driver(recording).connect()
    bench.until(publisher.get_subscription_count)
    bench.pause(0.3)
    samples = list(zip(imu.stamps_ns.tolist(), imu.angular_velocity, imu.acceleration, strict=True))
    for frame in recording.frames():
        camera.send(frame)
        while samples and samples[0][0] < frame.stamp_ns + 160_000_000:
            stamp, *values = samples.pop(0)
            publisher.publish(imu_message(header(stamp, "chip"), *values))
        bench.until(lambda stamp=frame.stamp_ns: bench.odom and stamp_ns(bench.odom[-1]) == stamp)
    bench.until(lambda: fast and stamp_ns(fast[-1]) > stamp_ns(bench.odom[-1]) + 100_000_000)

    level_from_first = BASE_FROM_CAMERA @ make_pose(np.eye(3), -BASE_FROM_CAMERA[:3, 3] @ BASE_FROM_CAMERA[:3, :3])
    truth = replace(recording.groundtruth, poses=level_from_first @ recording.groundtruth.poses @ BASE_FROM_OPTICAL.T)
    assert np.degrees(np.linalg.norm(poses(bench.odom)[:, 2, :3] - truth.poses[:, 2, :3], axis=1).max()) < 1.5
    fast = [message for message in fast if stamp_ns(message) <= truth.stamps_ns[-1]]
    stamps_ns = np.array([stamp_ns(message) for message in fast])
    assert np.diff(stamps_ns).min() > 0 and np.median(np.diff(stamps_ns)) == pytest.approx(5e6, rel=0.05)
    assert np.linalg.norm(poses(fast)[:, :3, 3] - truth.at(stamps_ns).poses[:, :3, 3], axis=1).max() < 0.15
    speed = steps_m(truth.poses)[-1] * 15
    assert np.linalg.norm(twists(fast)[-7, :3]) == pytest.approx(speed, abs=0.2) and speed > 1

    assert "no mount" not in node.log


def test_px4_gets_the_poses_and_learns_of_a_reset(bench, tmp_path):
    kind = pytest.importorskip("px4_msgs.msg", reason="needs px4_msgs").VehicleOdometry
    from nodes.bench import BEST_EFFORT

    save(flight(30), tmp_path / "flight")
    sent = bench.listen(kind, "/fmu/in/vehicle_visual_odometry", BEST_EFFORT)
    bench.node("stereo", use_imu=True, flight_controller="px4")
    bench.play(tmp_path / "flight")
    last = bench.odom[-1]
    bench.until(lambda: sent and sent[-1].timestamp_sample == stamp_ns(last) // 1000)
    np.testing.assert_allclose(sent[-1].position, poses([last])[0, :3, 3] * [1, -1, -1], atol=1e-6)
    assert sent[-1].position[0] > 0.1 and {message.reset_counter for message in sent} == {0}
    bench.call("reset_odom")
    bench.play(tmp_path / "flight", "--end", 0.5)
    assert sent[-1].reset_counter == 1


def test_an_imu_that_is_absent_or_on_another_clock_is_named_and_vision_goes_on(bench, driver, scene):
    from sensor_msgs.msg import Imu

    from vo_ros.nodes.runtime.rclpy_messages import header, imu_message

    (recording, frames), sent = scene("stereo"), itertools.count()
    publisher = bench.create_publisher(Imu, "/elsewhere/imu", 10)
    node, camera = bench.node("stereo", use_imu=True, flight_controller="mavros"), driver(recording).connect()

    def stream(until, imu_ahead_s=None):
        def step():
            index = next(sent)
            frame = replace(frames[abs((index + 20) % 40 - 20)], stamp_ns=index * 10**8)
            if imu_ahead_s is not None:
                head = header(frame.stamp_ns + imu_ahead_s * 10**9, "chip")
                publisher.publish(imu_message(head, np.zeros(3), np.array([0, 0, 9.8])))
            camera.feed([frame])

        bench.until(lambda: until in node.log, step)

    stream("no messages on /imu: nothing publishes sensor_msgs/msg/Imu there (similar topics: /elsewhere/imu)")
    publisher = bench.create_publisher(Imu, "/imu", 10)
    stream("/imu is on another clock", imu_ahead_s=1000)
    assert len(bench.odom) == next(sent) and "the flight controller gets no pose: odom is not yet level" in node.log


def test_a_backlog_is_taken_whole_and_in_order_without_the_executor(bench, runtime):
    from rclpy.duration import Duration
    from sensor_msgs.msg import Imu

    from vo_ros.nodes.odometry.inputs.subscription import Subscription
    from vo_ros.nodes.runtime.rclpy_messages import header

    publisher = bench.create_publisher(Imu, "imu", 300)
    subscription = Subscription(bench, runtime.filters, Imu, "imu", depth=300)
    bench.until(publisher.get_subscription_count)
    for stamp in range(300):
        publisher.publish(Imu(header=header(stamp, "chip")))
    assert publisher.wait_for_all_acked(Duration(seconds=60))
    assert list(map(stamp_ns, subscription.backlog())) == list(range(300))
    assert (subscription.count, stamp_ns(subscription.latest), subscription.backlog()) == (300, 299, [])
