"""A live node with a saved map: it is killed, wakes up somewhere else, and publishes where it is."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from nodes.contract import poses, steps
from nodes.test_loops import closer_of, has_caught_up, restamped

from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.recordings.map_file import read_map

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from vo_ros.nodes.runtime.rclpy_messages import header


def map_links(bench):
    return {
        stamp_ns(link): pose_from_message(link.transform) for link in bench.links() if link.child_frame_id == "odom"
    }


def test_a_node_that_is_killed_and_started_again_finds_itself_and_extends_its_map(bench, driver, scene, tmp_path):
    from nodes.bench import LATCHED

    recording, frames = scene("stereo")
    path, frames = tmp_path / "home.vomap", restamped(frames)
    settings = {"loop_closure": "true", "load_map": path, "save_map": path, "frame_id": "base_link"}
    mount = se3_exp(np.array([0.5, 0.1, 1.2, 0, 0, 0])) @ se3_exp(np.array([0, 0, 0, -1.0, 1.3, -1.2]))
    bench.publish_static(("base_link", "camera_optical_frame", mount))
    node, camera = bench.node("stereo", **settings), driver(recording).connect()
    assert not bench.ask(Trigger, "save_map").success and not path.exists()
    first_visit = poses(camera.feed(frames[:45]))
    bench.until(lambda: path.exists() and read_map(path, 50).keyframes[-1].stamp_ns > frames[35].stamp_ns)
    assert node.stop(signal.SIGKILL) == -signal.SIGKILL
    before = len(read_map(path, 50).keyframes)

    node = bench.start(
        "node",
        "stereo",
        "--ros-args",
        *(word for name, value in settings.items() for word in ("-p", f"{name}:={value}")),
    )
    bench.said(node, "listening to")
    located, clouds = (
        bench.listen(PoseWithCovarianceStamped, "map_pose"),
        bench.listen(PointCloud2, "map_landmarks", LATCHED),
    )
    later = [replace(frame, stamp_ns=frame.stamp_ns + 10**11) for frame in frames]
    closer, (woken,) = closer_of(node), camera.connect().feed(later[25:26])
    assert "not localised" in bench.report(localized="false", frames="1")["warning"]
    hint = PoseWithCovarianceStamped(header=header(0, "map"))
    hint.pose.pose = bench.odom[25].pose.pose
    publisher = bench.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    bench.until(publisher.get_subscription_count)
    publisher.publish(hint)
    bench.said(node, "initialpose is taken")
    odometry = [woken, *camera.feed(later[26:30])]
    bench.until(lambda: has_caught_up(closer, bench))
    odometry += camera.feed(later[30:45])
    bench.until(lambda: stamp_ns(odometry[-1]) in map_links(bench) and stamp_ns(located[-1]) == stamp_ns(odometry[-1]))
    links = map_links(bench)
    assert stamp_ns(woken) not in links and steps(odometry).max() < 0.8
    np.testing.assert_allclose(poses([woken])[0], np.eye(4), atol=1e-9)
    in_map = np.array([links[stamp_ns(each)] for each in odometry[5:]]) @ poses(odometry[5:])
    np.testing.assert_allclose(invert(first_visit[30:]) @ in_map, [np.eye(4)] * 15, atol=0.1)
    np.testing.assert_allclose(pose_from_message(located[-1].pose.pose), in_map[-1], atol=1e-6)
    assert located[-1].header.frame_id == "map" and np.linalg.eigvalsh(located[-1].pose.covariance.reshape(6, 6))[0] > 0
    assert bench.until(lambda: clouds)[-1].width > 300 and clouds[-1].header.frame_id == "map"
    bench.report(localized="true")

    client = bench.create_client(Trigger, "save_map")
    bench.until(client.service_is_ready)
    os.kill(closer, signal.SIGSTOP)  # as if the disk were very slow
    pending = client.call_async(Trigger.Request())
    assert len(camera.feed(later[45:58])) == 13 and not pending.done()
    os.kill(closer, signal.SIGCONT)
    answer = bench.ask(Trigger, "save_map")
    served = len(read_map(path, 50).keyframes)
    assert answer.success and answer.message.startswith(f"{served} keyframes") and served > before
    bench.call("reset_odom")
    camera.feed([replace(frame, stamp_ns=frame.stamp_ns + 10**10) for frame in later[55:]])
    assert node.stop() == 0
    saved = read_map(path, 50)
    assert len(saved.keyframes) > served and saved.placed().all() and saved.keyframes[-1].run == 2


def test_a_bad_map_stops_the_node_at_once(bench, tmp_path):
    (tmp_path / "map").write_text("not a map")
    node = bench.start("node", "stereo", "--ros-args", "-p", "loop_closure:=true", "-p", f"load_map:={tmp_path}/map")
    bench.until(node.ended)
    assert node.popen.returncode == 2 and f"load_map: {tmp_path}/map: this is not a vo_ros map" in node.log
