"""Listen to a live graph, and judge each camera on it."""

import shlex
from collections import deque
from contextlib import suppress
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera
from vo_ros.messages.camera_info import camera_from_info, rig_from_infos
from vo_ros.messages.codecs import size_of
from vo_ros.messages.depth import decode_depth, fit_depth
from vo_ros.messages.images import decode_grey
from vo_ros.messages.names import BASE_FRAME, default_topics, plain_topic
from vo_ros.messages.pairing import DEFAULT_MAX_INTERVAL_S
from vo_ros.messages.registration import DepthOrigin, Registration
from vo_ros.messages.setup_faults import HARMFUL_SKEW_MS, calibrated_size, optical_frame_fault, whole_sensor
from vo_ros.messages.split import check_one_view
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.subscription import Subscription, topics_of
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.runtime.installation import own_command
from vo_ros.nodes.runtime.light_node import LightNode
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.nodes.tools.imu_doctor import ImuDoctor
from vo_ros.odometry.health.intrinsics import intrinsics_fault
from vo_ros.recordings.bags.topics import Choice, choose, info_of

_MODES = {"right": "stereo", "depth": "rgbd", "": "mono"}
_SLOW_HZ = 8.0


class Verdict:
    """What was found about one camera."""

    def __init__(self, mode: str, topic: str) -> None:
        self.title = f"{mode} camera on {topic}"
        #: Each finding after its grade: ok, warning or PROBLEM.
        self.findings: list[tuple[str, str]] = []
        self.parameters: dict[str, str] = {}
        self.command = ""

    def add(self, grade: str, text: str) -> None:
        """Note a finding."""
        self.findings.append((grade, text))

    @property
    def usable(self) -> bool:
        """Whether a node would work with it."""
        return all(grade != "PROBLEM" for grade, _ in self.findings)


class Doctor(LightNode):
    """Subscribes to every camera topic that it finds."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__("vo_ros_doctor")
        self._runtime, self._tf_buffer = runtime, TfBuffer(self, runtime.tf2)
        self._images: dict[str, Subscription] = {}
        self._infos: dict[str, Subscription] = {}
        self._stamps: dict[str, deque[int]] = {}
        self._imus = ImuDoctor(self, runtime.filters, self._tf_buffer)

    def discover(self) -> None:
        """Subscribe to what has appeared since the last call."""
        raw, filters = topics_of(self, Image), self._runtime.filters
        # A subscriber makes a driver compress, so that form is taken only where there is no other.
        compressed = [topic for topic in topics_of(self, CompressedImage) if plain_topic(topic) not in raw]
        for kind, topics in ((Image, raw), (CompressedImage, compressed)):
            for topic in topics:
                if topic not in self._images and not topic.endswith("/tracks/image"):
                    self._stamps[topic] = deque(maxlen=1000)
                    self._images[topic] = Subscription(self, filters, kind, topic, partial(self._note, topic))
        for topic in set(topics_of(self, CameraInfo)) - self._infos.keys():
            self._infos[topic] = Subscription(self, filters, CameraInfo, topic, latched=True)
        for subscription in (*self._images.values(), *self._infos.values()):
            subscription.follow()
        self._imus.discover()

    def verdicts(self) -> list[Verdict]:
        """Return what was found about each camera, stereo first."""
        depths = sorted(topic for topic in self._images if self._is_depth(topic))
        images = sorted(self._images.keys() - set(depths))
        sides = [choose(images, [], self._infos, ["right"], [topic]) for topic in images]
        choices = [choice for choice in sides if choice.partner]
        for depth in [topic for topic in depths if "aligned" in topic or "registered" in topic] or depths:
            with suppress(InputError):  # where no one image topic goes with it, none is guessed
                choices += [choose(images, [depth], self._infos, ["depth"], [])] if images else []
        paired = {topic for choice in choices for topic in (choice.image, choice.partner)}
        return [self._judge(choice) for choice in choices + [Choice(each) for each in images if each not in paired]]

    def _note(self, topic: str, message: Any) -> None:
        self._stamps[topic].append(stamp_ns(message))

    def _is_depth(self, topic: str) -> bool:
        message = self._images[topic].latest
        form = "" if message is None else _form(message)
        if message is None or form.startswith(("16UC1", "mono16")):  # 16 bits may as well be infrared
            return "depth" in topic.lower()
        return form.startswith("32FC1")

    def _judge(self, choice: Choice) -> Verdict:
        mode, topics = _MODES[choice.kind], list(filter(None, (choice.image, choice.partner)))
        verdict = Verdict(mode, choice.image)
        infos = [info_of(topic, self._infos) for topic in topics[: 2 if mode == "stereo" else 1]]
        for topic in topics:
            self._judge_stream(verdict, topic)
        for topic, info in zip(topics, infos, strict=False):
            if not info or self._infos[info].latest is None:
                verdict.add("PROBLEM", f"no camera_info arrives for {topic}; give the driver a calibration file")
        if verdict.usable:
            try:
                self._judge_calibration(verdict, choice, [self._infos[info].latest for info in infos])
            except InputError as error:
                verdict.add("PROBLEM", str(error))
            if choice.partner:
                self._judge_skew(verdict, choice)
            self._judge_mount(verdict, self._frame(choice.image))
            verdict.findings += self._imus.findings(choice.image, self._images[choice.image].latest)
        if self._images[choice.image].kind is CompressedImage:
            verdict.parameters["image_transport"] = "compressed"
        if self.count_publishers("/clock"):
            verdict.parameters["use_sim_time"] = "true"
        verdict.command = _command(mode, list(map(plain_topic, topics)), infos, verdict.parameters)
        return verdict

    def _judge_stream(self, verdict: Verdict, topic: str) -> None:
        subscription, steps = self._images[topic], np.diff(self._stamps[topic])
        if subscription.latest is None:
            verdict.add("PROBLEM", subscription.explain((), set()))
        elif len(steps) and np.median(steps) <= 0:
            verdict.add("PROBLEM", f"the stamps on {topic} do not advance; the driver must stamp each image anew")
        else:
            rate_hz = 1e9 / np.median(steps) if len(steps) else 0.0
            reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in subscription.publishers())
            facts = (
                f"{topic}: {_form(subscription.latest)}, {rate_hz:.1f} Hz, {'reliable' if reliable else 'best-effort'}"
            )
            lost = 1 - len(steps) * np.median(steps) / steps.sum() if len(steps) and steps.min() > 0 else 0.0
            if lost > 0.1:
                verdict.add("warning", f"{facts}; {lost:.0%} are lost on the way: give the driver config/fastdds.xml")
            elif rate_hz < _SLOW_HZ:
                verdict.add("warning", f"{facts}; that is slow, so move gently or raise the rate")
            else:
                verdict.add("ok", facts)

    def _judge_calibration(self, verdict: Verdict, choice: Choice, infos: list[Any]) -> None:
        stereo = choice.kind == "right"
        rectified = "rect" in choice.image or (stereo and not any(infos[0].d))
        if rectified != stereo:
            verdict.parameters["rectified"] = str(rectified).lower()
        size = size_of(decode_grey(self._images[choice.image].latest))
        check_one_view(size, calibrated_size(infos[0]), "split:=")
        camera, more = camera_from_info(infos[0], rectified, size), ""
        if stereo:
            right_from_left = self._tf_buffer.lookup(self._frame(choice.partner), self._frame(choice.image))
            more = f", baseline {rig_from_infos(infos[0], infos[1], rectified, right_from_left, size).baseline:.4f} m"
        faults = [intrinsics_fault(whole_sensor(info, camera_from_info(info, rectified, size))) for info in infos]
        lens = camera.model if camera.distorted else "no distortion"
        facts = f"calibration: {camera.width}x{camera.height}, focal length {camera.fx:.1f} px, {lens}{more}"
        fault = next(filter(None, faults), "")
        verdict.add("warning" if fault else "ok", fault or facts)
        if choice.kind == "depth":
            self._judge_depth(verdict, choice, camera)

    def _judge_depth(self, verdict: Verdict, choice: Choice, colour: Camera) -> None:
        message, info = self._images[choice.partner].latest, self._infos.get(info_of(choice.partner, self._infos, True))
        frame, colour_frame = self._frame(choice.partner), self._frame(choice.image)
        pose = self._tf_buffer.lookup(colour_frame, frame)
        registration = Registration(
            colour, DepthOrigin(choice.partner, frame, colour_frame, info and info.latest, pose)
        )
        fit_depth(registration(decode_depth(message)), (colour.width, colour.height), _form(message))
        if registration.warning:
            verdict.add("warning", registration.warning)
        elif registration.active:
            verdict.add("ok", f"depth is in {frame}, and the node will register it to colour")
        if (
            registration.active
            and info
            and info.topic != f"{plain_topic(choice.partner).rpartition('/')[0]}/camera_info"
        ):
            verdict.parameters["depth_camera_info_topic"] = info.topic

    def _judge_skew(self, verdict: Verdict, choice: Choice) -> None:
        first, second = (np.array(self._stamps[topic]) for topic in (choice.image, choice.partner))
        gaps = np.abs(first[:, None] - second)
        skew_ms = float(min(np.median(gaps.min(0)), np.median(gaps.min(1)))) / 1e6
        text = f"stamp skew: {skew_ms:.1f} ms"
        if skew_ms > 1e3 * DEFAULT_MAX_INTERVAL_S:
            verdict.add("PROBLEM", f"{text}, so the images never pair; stamp both from one clock")
        elif choice.kind == "right" and skew_ms > HARMFUL_SKEW_MS:
            verdict.add("warning", f"{text}, which makes depth wrong while moving; trigger both cameras together")
        else:
            verdict.add("ok", text)

    def _judge_mount(self, verdict: Verdict, optical: str) -> None:
        chain = self._tf_buffer.chain(optical)
        mount = self._tf_buffer.lookup(chain[-1], optical) if len(chain) > 1 else None
        if mount is None:
            verdict.add("warning", f"no TF for '{optical}': the node will take it to look along x of {BASE_FRAME}")
        elif fault := optical_frame_fault(optical, chain[-1], mount):
            verdict.add("warning", fault)
        else:
            verdict.add("ok", f"TF: {' -> '.join(reversed(chain))}")
        if parent := self._tf_buffer.parents.get(chain[-1]):
            verdict.add("warning", f"a node already publishes {parent} -> {chain[-1]}, so this one must not")
            verdict.parameters["publish_tf"] = "false"

    def _frame(self, topic: str) -> str:
        return str(self._images[topic].latest.header.frame_id).lstrip("/")


def _form(message: Any) -> str:
    return str(message.format if hasattr(message, "format") else message.encoding)


def _command(mode: str, images: list[str], infos: list[str], parameters: dict[str, str]) -> str:
    found = [images[0], infos[0], *images[1:], *infos[1:]]
    words = []
    for name, topic in zip(filter(None, astuple(default_topics(mode))), found, strict=True):
        words += ["-r", f"{name}:={topic}"] if topic not in ("", f"/{name}") else []
    for name, value in parameters.items():
        words += ["-p", f"{name}:={value}"]
    return shlex.join([*own_command(), "node", mode, *(["--ros-args"] if words else []), *words])
