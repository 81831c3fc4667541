"""The other end of the wire: real processes, a camera driver with every knob, and a plain subscriber."""

import itertools
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import astuple

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from vo_ros.messages import names
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.runtime.rclpy_messages import header, image_message, info_message, transform_message

#: Only ever waited out by a test that fails, so it is long enough for a busy computer.
PATIENCE_S = int(os.environ.get("VO_ROS_TEST_PATIENCE_S", 120))
RELIABLE = QoSProfile(depth=1000)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_NAMES = itertools.count()


class Process:
    """`vo_ros ...`, with all that it prints in a file."""

    def __init__(self, path, words, environment=None, prefix=()):
        self._path = path
        # Without our profile variables, so that the process has to find its own.
        inherited = {name: value for name, value in os.environ.items() if "DEFAULT_PROFILES" not in name}
        command = [*prefix, sys.executable, "-m", "vo_ros", *map(str, words)]
        with path.open("w") as log:
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, env=inherited | (environment or {}))

    @property
    def log(self):
        return self._path.read_text()

    def ended(self):
        return self.popen.poll() is not None

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        try:
            return self.popen.wait(PATIENCE_S)
        finally:
            self.popen.kill()


class Bench(Node):
    """Starts processes and hears what they publish. On leaving, each must have lived and end cleanly."""

    def __init__(self, folder):
        super().__init__(f"bench_{next(_NAMES)}")
        self.folder, self.processes, self.heard = folder, [], defaultdict(list)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.listen(TFMessage, "/tf")
        self.listen(TFMessage, "/tf_static", LATCHED)
        self.listen_to_node("")
        self.listen(DiagnosticArray, "/diagnostics")
        self.odom, self._static = self.heard["odom"], None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        statuses = [process.stop() for process in self.processes if not process.ended()]
        self._spinner.shutdown()
        self.destroy_node()
        logs = "\n".join(process.log for process in self.processes)
        print(logs)
        assert not any(statuses)
        assert "Traceback" not in logs and "internal error" not in logs

    def listen(self, kind, topic, qos=RELIABLE):
        self.create_subscription(kind, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def listen_to_node(self, prefix):
        self.listen(Odometry, f"{prefix}odom")
        self.listen(PointCloud2, f"{prefix}landmarks")
        self.listen(Header, f"{prefix}processed", LATCHED)

    def start(self, *words, **options):
        self.processes.append(Process(self.folder / f"process{len(self.processes)}.log", words, **options))
        return self.processes[-1]

    def node(self, mode, *arguments, environment=None, **parameters):
        """Start a node, and return once it is heard from."""
        words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        known = self._reporters()
        process = self.start("node", mode, "--ros-args", *arguments, *words, environment=environment)
        self.until(lambda: self._reporters() - known or process.ended())
        assert not process.ended(), process.log
        return process

    def play(self, path, *words, **options):
        """Play in lockstep, so that what comes back does not depend on how busy the computer is."""
        player = self.start("play", path, "--lockstep", "--rate", "inf", *words, **options)
        self.until(player.ended)
        assert player.popen.returncode == 0

    def until(self, condition, meanwhile=lambda: None):
        """Spin until a condition holds, and return its value."""
        deadline = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            meanwhile()
            self._spinner.spin_once(timeout_sec=0.02)
        return value

    def pause(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._spinner.spin_once(timeout_sec=left)

    def said(self, process, *phrases):
        """Wait for a log line with all these phrases, and return it."""
        lines = self.until(lambda: [line for line in process.log.splitlines() if all(map(line.count, phrases))])
        return lines[0]

    def ask(self, kind, service, **fields):
        client = self.create_client(kind, service)
        self.until(client.service_is_ready)
        for _ in range(PATIENCE_S // 3):  # the answer is lost if the server has not yet matched this client
            answer = client.call_async(kind.Request(**fields))
            self._spinner.spin_until_future_complete(answer, timeout_sec=3)
            if answer.done():
                break
        assert answer.done(), "timed out"
        self.destroy_client(client)
        return answer.result()

    def call(self, service):
        self.ask(Empty, service)

    def set_parameter(self, name, value):
        message = Parameter(name, value=value).to_parameter_msg()
        return self.ask(SetParameters, "stereo_odometry/set_parameters", parameters=[message]).results[0]

    def reports(self):
        arrays = self.heard["/diagnostics"]
        return [{pair.key: pair.value for pair in status.values} for array in arrays for status in array.status]

    def report(self, **wanted):
        """Wait until the latest diagnostics have these values, and return them all."""
        return self.until(lambda: [r for r in self.reports()[-1:] if wanted.items() <= r.items()])[0]

    def links(self, topic="/tf"):
        return [link for message in self.heard[topic] for link in message.transforms]

    def publish_static(self, *links):
        """Publish (parent, child, parent_from_child) triples, as robot_state_publisher would."""
        self._static = self._static or self.create_publisher(TFMessage, "/tf_static", LATCHED)
        if links:
            self._static.publish(TFMessage(transforms=[transform_message(0, *link) for link in links]))

    def publish_moving(self, *link):
        publisher = self.create_publisher(TFMessage, "/tf", RELIABLE)
        self.until(lambda: publisher.get_subscription_count() == self.count_subscribers("/tf"))
        publisher.publish(TFMessage(transforms=[transform_message(1, *link)]))

    def _reporters(self):
        return {status.name for array in self.heard["/diagnostics"] for status in array.status}


class Driver:
    """A camera driver. `messages` maps its default topics to one frame's messages, for a test to spoil."""

    def __init__(self, bench, recording, qos=RELIABLE, info_qos=None, compressed=False, mode=None, remap=None):
        self.bench, self.rig, self._compressed = bench, recording.rig, compressed
        self.topics = topics = names.default_topics(mode or recording.mode, with_right=self.rig.right is not None)
        self.prefix, self.publishers = "", {}
        for topic in filter(None, astuple(topics)):
            name = remap(topic) if remap else topic
            if topic in (topics.info, topics.right_info):
                self.publishers[topic] = bench.create_publisher(CameraInfo, name, info_qos or qos)
            elif compressed:
                name = names.compressed_topic(name, topic == topics.depth)
                self.publishers[topic] = bench.create_publisher(CompressedImage, name, qos)
            else:
                self.publishers[topic] = bench.create_publisher(Image, name, qos)

    def connect(self):
        """Wait until every topic has a subscriber with its QoS. A node that changes over loses what is on its way."""

        def followed(publisher):
            found = self.bench.get_subscriptions_info_by_topic(publisher.topic_name)
            asked = {(each.qos_profile.reliability, each.qos_profile.durability) for each in found}
            offered = publisher.qos_profile.reliability, publisher.qos_profile.durability
            return publisher.get_subscription_count() and asked == {offered}

        self.bench.until(lambda: all(map(followed, self.publishers.values())))
        self.bench.pause(0.2)
        return self

    def close(self):
        for publisher in self.publishers.values():
            self.bench.destroy_publisher(publisher)

    def messages(self, frame):
        left, right = (header(frame.stamp_ns, name) for name in (names.OPTICAL_FRAME, names.RIGHT_OPTICAL_FRAME))
        topics, messages = self.topics, {}
        infos = zip((topics.info, topics.right_info), (left, right), info_fields(self.rig), strict=False)
        for topic, head, fields in infos:
            messages[topic] = info_message(header(frame.stamp_ns, head.frame_id), fields)
        views = (topics.image, left, frame.image), (topics.right, right, frame.right), (topics.depth, left, frame.depth)
        for topic, head, pixels in views:
            if pixels is not None:
                messages[topic] = image_message(header(frame.stamp_ns, head.frame_id), pixels, self._compressed)
        return messages

    def send(self, frame, spoil=lambda messages: None):
        messages = self.messages(frame)
        spoil(messages)
        for topic, message in messages.items():
            self.publishers[topic].publish(message)

    def feed(self, frames, spoil=lambda messages: None, posed=True):
        """Send each frame once the node is done with the one before, and return the odometry that came of them."""
        answers, odom = (self.bench.heard[self.prefix + topic] for topic in ("processed", "odom"))
        before = len(odom)
        for frame in frames:
            answers.clear()
            self.send(frame, spoil)
            self.bench.until(lambda stamp=frame.stamp_ns: stamp in map(_stamp, answers))
        if posed:
            self.bench.until(lambda: len(odom) > before and stamp_ns(odom[-1]) == frames[-1].stamp_ns)
        return odom[before:]


def _stamp(head):
    return head.stamp.sec * 10**9 + head.stamp.nanosec
