"""The bags that the RealSense SDK and its viewer record, shown as a ROS driver would have published them.

The SDK keeps each stream below `/device_N/sensor_N/Name_N`, with its intrinsics and extrinsics on topics of its own:
as messages in a ROS 1 `.bag`, and as `key=value;` strings in a `.db3`. Depth is not registered, and has its own unit.
"""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.pose import invert, make_pose
from vo_ros.geometry.rotation import nearest_rotation, quaternion_from_matrix
from vo_ros.messages.camera_info import camera_from_info
from vo_ros.messages.depth import decode_depth
from vo_ros.messages.images import image_fields
from vo_ros.messages.pairing import DEFAULT_MAX_INTERVAL_S
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.bags.registration import Registration
from vo_ros.recordings.text import to_nanoseconds, to_number

_log = logging.getLogger(__name__)
_DATA = re.compile(r"(/device_\d+/sensor_\d+/(?:Color|Infrared|Fisheye|Depth|Gyro|Accel)_\d+)/(?:image|imu)/data.*")
_TF, _IMU = "/tf_static", "/imu"
#: The three Brown-Conrady models differ only in whether the tangential terms, which are tiny, go before the radial.
_MODELS = {
    **dict.fromkeys(("Brown Conrady", "Inverse Brown Conrady", "Modified Brown Conrady"), "plumb_bob"),
    "Kannala Brandt4": "equidistant",
}
_ENCODINGS = {"16UC1": "mono16", "YUYV": "yuyv"}
#: So many of the first images tell whether the depth was taken at the same times.
_SAMPLED = 40


def as_published(bag: Bag, with_depth: bool) -> Bag:
    """Return the SDK's bag with the topics that a driver has, and any other as it is."""
    return (
        RealSenseBag(bag, with_depth) if any(map(_DATA.fullmatch, bag.topics_of("Image", "CompressedImage"))) else bag
    )


class RealSenseBag(Bag):
    """Each camera has a `camera_info` beside it, and TF joins them. Depth is registered to the image read with it."""

    registers_depth = True

    def __init__(self, bag: Bag, with_depth: bool) -> None:
        self._bag, self.path, self.ros1 = bag, bag.path, bag.ros1
        #: The stream of each topic of images or of inertial samples.
        self._streams = {
            topic: match[1] for topic in bag.types if bag.counts[topic] and (match := _DATA.fullmatch(topic))
        }
        self._metadata_stamps = cache(self._read_metadata_stamps)
        self._warned: set[str] = set()
        cameras = self._topics_of("Color", "Infrared", "Fisheye")
        depths = [topic for topic in self._topics_of("Depth") if with_depth and self._in_step(topic, cameras)]
        self._infos = {
            f"{self._streams[topic]}/image/camera_info": info
            for topic in cameras
            if (info := self._info(self._streams[topic])) is not None
        }
        self.types = {topic: bag.types[topic] for topic in cameras + depths}
        self.types |= dict.fromkeys(self._infos, "sensor_msgs/msg/CameraInfo") | {_TF: "tf2_msgs/msg/TFMessage"}
        if self._topics_of("Gyro") and self._topics_of("Accel"):
            self.types[_IMU] = "sensor_msgs/msg/Imu"
        self.counts = Counter({topic: bag.counts[topic] for topic in cameras + depths})
        if not cameras:
            raise InputError(f"{bag.path} has no colour, infrared or fisheye stream; record one beside the depth")

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int | None, Any]]:
        """Yield as `Bag.messages` does."""
        yield from ((topic, None, self._infos[topic]) for topic in topics if topic in self._infos)
        if _TF in topics:
            yield _TF, None, SimpleNamespace(transforms=list(self._links()))
        if _IMU in topics:
            yield from ((_IMU, None, sample) for sample in self._inertial())
        images = [topic for topic in topics if topic in self.counts]
        depths = [topic for topic in images if topic in self._topics_of("Depth")]
        cameras = [self._streams[topic] for topic in images if topic not in depths]
        if len(images) > 1:
            self._warn_of_projector(cameras[0])
        registered = {topic: self._depth_reader(self._streams[topic], cameras[0]) for topic in depths if cameras}
        for topic, logged_ns, message in self._stamped(images):
            if message is not None and topic in registered:
                message = registered[topic](message)
            elif hasattr(message, "encoding"):
                message.encoding = _ENCODINGS.get(message.encoding, message.encoding)
            yield topic, logged_ns, message

    def _topics_of(self, *names: str) -> list[str]:
        return [topic for topic, stream in self._streams.items() if stream.rpartition("/")[2].startswith(names)]

    def _stamped(self, topics: Collection[str]) -> Iterator[tuple[str, int | None, Any]]:
        """The messages, with the camera's own stamp and the stream's name for their frame."""
        for topic, logged_ns, message in self._bag.messages(topics):
            if message is not None:
                stamp = self._metadata_stamps(topic).get(logged_ns, stamp_ns(message))
                message.header = _header(self._streams[topic], stamp)
            yield topic, logged_ns, message

    def _read_metadata_stamps(self, topic: str) -> dict[int | None, int]:
        """A `.db3`'s headers hold the time of recording, and each frame's metadata the camera's milliseconds."""
        metadata = [] if self.ros1 else [topic.partition("/data")[0] + "/metadata"]
        return {
            logged_ns: to_nanoseconds(stamp, f"{self.path} {source}", 1_000_000)
            for source, logged_ns, message in self._bag.messages(metadata)
            if logged_ns is not None and (stamp := _pairs(message).get("timestamp"))
        }

    def _in_step(self, depth: str, cameras: list[str]) -> bool:
        """The colour sensor runs freely, so at a low rate its images can all fall between two of the depth's."""

        def stamps(topic: str) -> Array:
            first = itertools.islice(self._stamped([topic]), _SAMPLED)
            return np.array([stamp_ns(message) for _, _, message in first if message is not None])

        ours = stamps(depth)[:, None]
        if not cameras or any(
            (np.abs(ours - stamps(topic)) <= DEFAULT_MAX_INTERVAL_S * 1e9).any() for topic in cameras
        ):
            return True
        _log.warning(
            "%s: %s is never within %.0f ms of an image, and is left out; for RGB-D record at 15 Hz or more",
            self.path,
            depth,
            DEFAULT_MAX_INTERVAL_S * 1e3,
        )
        return False

    def _info(self, stream: str) -> Any:
        if (info := self._bag.first(f"{stream}/info/camera_info")) is not None:
            size, k, model, distortion = (info.width, info.height), info.K, info.distortion_model, info.D
        elif pairs := _pairs(self._bag.first(f"{stream}/camera_info")):
            width, height, fx, fy, cx, cy = self._numbers(stream, pairs, "width", "height", "fx", "fy", "ppx", "ppy")
            size, k = (int(width), int(height)), [fx, 0, cx, 0, fy, cy, 0, 0, 1]
            model, distortion = pairs.get("model", ""), self._numbers(stream, pairs, "coeffs")
        else:
            return None
        return SimpleNamespace(
            header=_header(stream, 0),
            width=size[0],
            height=size[1],
            distortion_model=_MODELS.get(model, model),
            d=() if model == "None" else distortion,
            k=k,
            r=np.zeros(9),
            p=np.zeros(12),
            binning_x=0,
            binning_y=0,
            roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0),
        )

    def _numbers(self, stream: str, pairs: dict[str, str], *names: str) -> Array:
        where = f"{self.path} {stream}"
        return np.array(
            [to_number(word, f"{where} {name}") for name in names for word in pairs.get(name, "").split(",")]
        )

    def _extrinsics(self, stream: str) -> "tuple[str, Array | None]":
        """Return the name of the frame that a stream is placed by, and `stream_from_reference`."""
        topic = next((topic for topic in self._bag.types if topic.startswith(f"{stream}/tf/")), "")
        reference, message = f"{stream.partition('/sensor')[0]}/{topic.rpartition('/')[2]}", self._bag.first(topic)
        if not (pairs := _pairs(message)):
            with naming(f"{self.path} {topic}"):
                return reference, pose_from_message(message) if hasattr(message, "rotation") else None
        values = self._numbers(stream, pairs, "rotation", "translation")
        if len(values) != 12:
            raise InputError(f"{self.path} {topic} has {len(values)} numbers, not 12; record the bag again")
        return reference, make_pose(nearest_rotation(values[:9].reshape(3, 3).T), values[9:])

    def _links(self) -> Iterator[SimpleNamespace]:
        for stream in self._streams.values():
            reference, stream_from_reference = self._extrinsics(stream)
            if stream_from_reference is not None:
                pose = invert(stream_from_reference)
                transform = SimpleNamespace(
                    translation=_vector(pose[:3, 3]), rotation=_vector(quaternion_from_matrix(pose[:3, :3]))
                )
                yield SimpleNamespace(header=_header(reference, 0), child_frame_id=stream, transform=transform)

    def _option(self, stream: str, name: str) -> float | None:
        """A sensor's setting at the start. Older bags spell its name with spaces."""
        topic = f"{stream.rpartition('/')[0]}/option/{name}/value"
        message = self._bag.first(topic) or self._bag.first(topic.replace(name, name.replace("_", " ")))
        return None if message is None else to_number(message.data, f"{self.path} {topic}")

    def _warn_of_projector(self, stream: str) -> None:
        if "Infrared" in stream and stream not in self._warned and self._option(stream, "Emitter_Enabled"):
            self._warned.add(stream)
            _log.warning(
                "%s: the projector was on, and its dots move with the infrared cameras; "
                "use --mode rgbd with the colour stream, or record with the emitter off",
                self.path,
            )

    def _depth_reader(self, depth: str, camera: str) -> Callable[[Any], Any]:
        """Return what takes a depth message to metres in a camera's view, or to None if it is broken."""
        infos, (ours, theirs) = (self._info(depth), self._info(camera)), map(self._extrinsics, (depth, camera))
        if None in infos or ours[0] != theirs[0] or ours[1] is None or theirs[1] is None:
            raise InputError(f"{self.path} lacks the calibration that joins {depth} to {camera}; use --mode mono")
        with naming(f"{self.path} {depth} and {camera}"):
            source, target = map(camera_from_info, infos)
        register = Registration(source, target, theirs[1] @ invert(ours[1]))
        millimetres = np.float32(1000 * (self._option(depth, "Depth_Units") or 0.001))

        def read(message: Any) -> Any:
            try:
                metres = decode_depth(message) * millimetres
            except InputError:
                return None
            if metres.shape != (source.height, source.width):
                return None
            return SimpleNamespace(header=message.header, **image_fields(register(metres)))

        return read

    def _inertial(self) -> Iterator[SimpleNamespace]:
        """The two sensors have their own rates, so the acceleration is interpolated to the gyroscope's stamps."""
        gyro, accel = (
            [message for _, _, message in self._stamped(self._topics_of(name)[:1]) if message is not None]
            for name in ("Gyro", "Accel")
        )
        forces = {stamp_ns(message): message.linear_acceleration for message in accel}
        stamps = sorted(forces)
        gyro = [message for message in gyro if stamps and stamps[0] <= stamp_ns(message) <= stamps[-1]]
        if not gyro:
            return
        wanted, known = np.array([stamp_ns(message) for message in gyro]) - stamps[0], np.array(stamps) - stamps[0]
        axes = [np.interp(wanted, known, [getattr(forces[stamp], axis) for stamp in stamps]) for axis in "xyz"]
        for message, force in zip(gyro, np.transpose(axes), strict=True):
            message.linear_acceleration = _vector(force)
            yield message


def _pairs(message: Any) -> dict[str, str]:
    """Return what a String of `key=value;` holds, and nothing for any other message."""
    text = getattr(message, "data", "")
    return dict(part.split("=", 1) for part in text.split(";") if "=" in part) if isinstance(text, str) else {}


def _header(frame_id: str, stamp: int) -> SimpleNamespace:
    return SimpleNamespace(frame_id=frame_id, stamp=SimpleNamespace(sec=stamp // 10**9, nanosec=stamp % 10**9))


def _vector(values: Array) -> SimpleNamespace:
    return SimpleNamespace(**dict(zip("xyzw", values.tolist(), strict=False)))
