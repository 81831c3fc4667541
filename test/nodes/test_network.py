"""Camera, node and viewer on two hosts, which are network namespaces joined by a link that loses packets."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from vo_ros.nodes.runtime.dds_profile import JAZZY, rclpy_release
from vo_ros.nodes.runtime.installation import config_folder

SUBNET = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
LOSS = """table netdev loss {
    chain link {
        type filter hook ingress device "eth0" priority 0
        numgen random mod 100 < 5 counter drop
    }
}"""
VIEWER = """import rclpy, nav_msgs.msg
rclpy.init()
node = rclpy.create_node("viewer")
def show(odom):
    print(odom.header.stamp.sec + odom.header.stamp.nanosec / 1e9, odom.pose.pose.position.x, flush=True)
node.create_subscription(nav_msgs.msg.Odometry, "odom", show, 100)
print("# ready", flush=True)
rclpy.spin(node)
"""


def run(*words, text=None):
    return subprocess.run(words, input=text, text=True, capture_output=True, check=True).stdout


@contextmanager
def viewer(bench, host, environment):
    """A plain rclpy subscriber on a host. Yields a file that gets the stamp and x of each pose."""
    seen = bench.folder / "seen.txt"
    inherited = {name: value for name, value in os.environ.items() if "DEFAULT_PROFILES" not in name}
    with seen.open("w") as out:
        process = subprocess.Popen([*host, sys.executable, "-c", VIEWER], stdout=out, env=inherited | environment)
    try:
        bench.until(seen.read_text)
        yield seen
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def hosts(bench):
    """The words that run a command on each host."""
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs iproute2 and nftables")
    names = [f"vo_ros-{os.getpid()}-{side}" for side in "ab"]
    try:
        for name in names:
            run("ip", "netns", "add", name)
        run("ip", "-n", names[0], "link", "add", "eth0", "type", "veth", "peer", "name", "eth0", "netns", names[1])
        for number, name in enumerate(names, 1):
            run("ip", "-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                run("ip", "-n", name, "link", "set", device, "up")
            # On the wire, before fragments are joined, so that losing one loses its whole datagram.
            run("ip", "netns", "exec", name, "nft", "-f", "-", text=LOSS)
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make network namespaces that lose packets: {error.stderr.strip()}")
    else:
        # The kernel reports a link as running up to a second late, and DDS ignores one that was not at its start.
        bench.until(lambda: all("state UP" in run("ip", "-n", name, "link", "show", "eth0") for name in names))
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


def test_compressed_images_cross_a_link_with_five_percent_loss(hosts, bench, saved, scene):
    robot, computer = hosts
    vendor, profile = ("FASTDDS", "fastdds3_wifi.xml") if rclpy_release() > JAZZY else ("FASTRTPS", "fastdds_wifi.xml")
    # The profile has no shared memory, which would bypass the link.
    environment = SUBNET | {f"{vendor}_DEFAULT_PROFILES_FILE": str(config_folder() / profile)}
    words = "node", "stereo", "--ros-args", "-p", "image_transport:=compressed"
    bench.start(*words, prefix=computer, environment=environment)
    with viewer(bench, robot, environment) as seen:
        words = "play", saved("stereo"), "--compressed", "--rate", 0.5, "--end", 3.4
        bench.until(bench.start(*words, prefix=robot, environment=environment).ended)
        bench.until(lambda: "\n3.4 " in seen.read_text())
    seconds, x = np.loadtxt(seen).T
    ground_truth = scene("stereo")[0].groundtruth.positions[np.round(seconds * 10).astype(int), 2]
    assert len(x) >= 0.8 * 35 and np.abs(x - x[0] - (ground_truth - ground_truth[0])).max() < 0.5
    assert "packets 0 " not in run(*computer, "nft", "list", "ruleset")


def test_with_nothing_set_a_listener_that_came_first_gets_every_pose(hosts, bench, saved):
    """Only inside a namespace can the default profile and discovery be tried without reaching a real network."""
    host = hosts[0]
    run(*host, "nft", "flush", "ruleset")
    with viewer(bench, host, SUBNET) as seen:
        bench.pause(0.6)  # past the burst with which it announces itself at first
        bench.start("node", "stereo", prefix=host, environment=SUBNET)
        bench.play(saved("stereo"), "--end", 0.9, prefix=host, environment=SUBNET)
        bench.until(lambda: "\n0.9 " in seen.read_text())
    np.testing.assert_allclose(np.loadtxt(seen)[:, 0], np.arange(10) / 10)
