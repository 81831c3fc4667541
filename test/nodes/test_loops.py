"""Loop closure beside a live node: the correction goes out as map -> odom, and frames never wait for it."""

import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from nodes.contract import assert_contract, poses, steps

from vo_ros.messages.transforms import pose_from_message, stamp_ns

pytest.importorskip("rclpy", reason="needs ROS 2, or vo_ros's [ros] extra")
from nav_msgs.msg import Path as PathMessage
from visualization_msgs.msg import MarkerArray


def restamped(frames):
    return [replace(frame, stamp_ns=index * 10**8) for index, frame in enumerate(frames)]


def closer_of(node):
    (child,) = Path(f"/proc/{node.popen.pid}/task/{node.popen.pid}/children").read_text().split()
    return int(child)


def has_caught_up(closer, bench):
    """Whether the closer sleeps through a while. It yields to other work, so on a busy computer it falls behind."""
    before = Path(f"/proc/{closer}/status").read_text()
    bench.pause(0.5)
    return "(sleeping)" in before and Path(f"/proc/{closer}/status").read_text() == before


def test_after_a_blackout_the_map_is_right_again_and_odom_stays_smooth(bench, driver, scene):
    recording, frames = scene("stereo")
    paths, markers = bench.listen(PathMessage, "map_path"), bench.listen(MarkerArray, "loops")
    closer = closer_of(bench.node("stereo", loop_closure="true"))
    dark = replace(frames[0], image=0 * frames[0].image, right=0 * frames[0].right)
    route = restamped([*frames[:60], *[dark] * 10, *frames[5:15]])  # carried back unseen, then one second
    camera = driver(recording).connect()
    for part in (route[:35], route[35:-1]):
        camera.feed(part)
        bench.until(lambda: has_caught_up(closer, bench))
    (last,) = camera.feed(route[-1:])
    bench.until(lambda: int(bench.reports()[-1]["loops"]))
    assert_contract(bench)
    assert steps(bench.odom).max() < 0.8

    (link,) = [link for link in bench.links() if link.child_frame_id == "odom" and stamp_ns(link) == stamp_ns(last)]
    odom_from_base, first_visit = poses([last, bench.odom[14]])
    assert link.header.frame_id == "map" and np.linalg.norm(odom_from_base[:3, 3] - first_visit[:3, 3]) > 20
    np.testing.assert_allclose(pose_from_message(link.transform) @ odom_from_base, first_visit, atol=0.15)

    (edges,) = bench.until(lambda: [each for each in markers if each.markers[0].points])[-1].markers
    bench.until(lambda: paths and stamp_ns(paths[-1]) >= stamp_ns(edges))
    assert edges.header.frame_id == paths[-1].header.frame_id == "map"
    corners = [pose.pose.position for pose in paths[-1].poses]
    assert all(min(abs(end.x - at.x) + abs(end.y - at.y) for at in corners) < 0.2 for end in edges.points)


def test_frames_do_not_wait_for_a_closer_that_hangs_or_dies(bench, driver, scene):
    recording, frames = scene("stereo")
    node, camera = bench.node("stereo", loop_closure="true"), driver(recording).connect()
    closer, route = closer_of(node), restamped(frames + frames[-2:30:-1])
    os.kill(closer, signal.SIGSTOP)
    assert len(camera.feed(route[:-5])) == len(route) - 5
    os.kill(closer, signal.SIGKILL)
    bench.said(node, "loop closure has stopped")
    assert len(camera.feed(route[-5:])) == 5
