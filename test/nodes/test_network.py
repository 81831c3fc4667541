"""Camera, node and viewer on two hosts, which are network namespaces joined by a link that loses packets."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from vo_ros.nodes.session import config_folder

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
while not node.count_publishers("odom"):
    rclpy.spin_once(node, timeout_sec=0.1)
print("# ready", flush=True)
rclpy.spin(node)
"""


def run(*words, text=None):
    return subprocess.run(words, input=text, text=True, capture_output=True, check=True).stdout


@pytest.fixture
def hosts():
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
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


def test_compressed_pictures_cross_a_link_with_five_percent_loss(hosts, bench, saved, scene, tmp_path):
    robot, computer = hosts
    profile = str(config_folder() / "fastdds_wifi.xml")  # it has no shared memory, which would bypass the link
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
    environment |= dict.fromkeys(("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"), profile)
    words = "node", "stereo", "--ros-args", "-p", "image_transport:=compressed"
    bench.start(*words, prefix=computer, environment=environment)
    seen = tmp_path / "seen.txt"
    with seen.open("w") as out:
        viewer = subprocess.Popen([*robot, sys.executable, "-c", VIEWER], stdout=out, env=os.environ | environment)
    try:
        bench.until(seen.read_text)
        words = "play", saved("stereo"), "--compressed", "--rate", 0.5, "--end", 3.4
        bench.until(bench.start(*words, prefix=robot, environment=environment).ended)
        bench.until(lambda: "\n3.4 " in seen.read_text())
    finally:
        viewer.kill()
        viewer.wait()
    seconds, x = np.loadtxt(seen).T
    truth = scene("stereo")[0].groundtruth.positions[np.round(seconds * 10).astype(int), 2]
    assert len(x) >= 0.8 * 35 and np.abs(x - x[0] - (truth - truth[0])).max() < 0.5
    assert "packets 0 " not in run(*computer, "nft", "list", "ruleset")
