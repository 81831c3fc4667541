"""Write a recording as a rosbag2, on the nodes' default topics."""

import heapq
import itertools
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.rotation import quaternion_from_matrix
from vo_ros.messages import names
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.images import compressed_fields, image_fields
from vo_ros.messages.imu import NO_ORIENTATION, imu_info_topic, imu_info_values
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.bags.extras import GROUNDTRUTH_TOPIC
from vo_ros.recordings.bags.reader import typestore
from vo_ros.recordings.recording import Imu, Recording
from vo_ros.recordings.trajectory import Trajectory

#: A stamp, a topic and a message.
_Entry = tuple[int, str, Any]
#: Version 9 writes QoS as a list of names, and Humble reads only a string of numbers.
_METADATA_VERSION: Final = 8
#: Ground truth and IMU further than this from the images would only make the player wait, and are left out.
_MARGIN_NS = 60_000_000_000
_WORLD_FRAME, _TF_STATIC, _IMU_TOPIC = "world", "/tf_static", f"/{names.IMU_TOPIC}"
_IMU_INFO_TOPIC = imu_info_topic(_IMU_TOPIC)


def write_bag(
    recording: Recording, frames: Iterable[Frame], out: Path, storage: str = "mcap", compress: str = ""
) -> dict[str, int]:
    """Write a pass of a recording's frames to a new folder, and return how many messages each topic got.

    `compress` is "png" or "jpeg" for CompressedImage topics, or "zstd" for the whole file. The bag grows in a hidden
    folder beside `out`, and gets its name only when it is complete.
    """
    _refuse_existing(out)
    if storage == "sqlite3" and set("?#%") & set(str(out)):
        raise InputError(f"{out} has ?, # or % in it, which a sqlite3 bag's path cannot; choose another --out")
    scratch = Path(tempfile.mkdtemp(prefix=".vo_ros-", suffix=".partial", dir=out.parent))
    try:
        writer = Writer(scratch / out.name, version=_METADATA_VERSION, storage_plugin=StoragePlugin[storage.upper()])
        if compress == "zstd":
            mode = CompressionMode.STORAGE if storage == "mcap" else CompressionMode.FILE
            writer.set_compression(mode, CompressionFormat.ZSTD)
        with writer:
            counts = _write(writer, _entries(recording, frames, "" if compress == "zstd" else compress))
        _refuse_existing(out)
        (scratch / out.name).rename(out)
    except sqlite3.Error as error:
        raise InputError(f"{out} cannot be written ({error}); make room or choose another --out") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return counts


def _refuse_existing(out: Path) -> None:
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already and is never overwritten; delete it or choose another --out")


def _write(writer: Writer, entries: Iterable[_Entry]) -> dict[str, int]:
    types, connections = typestore(Stores.ROS2_JAZZY), {}
    counts: Counter[str] = Counter()
    for stamp_ns, topic, message in entries:
        if topic not in connections:
            latched = topic in (_TF_STATIC, _IMU_INFO_TOPIC)
            durability = QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE
            unset = QosTime(0, 0)
            policies = QosReliability.RELIABLE, durability, unset, unset, QosLiveliness.AUTOMATIC, unset
            qos = Qos(QosHistory.KEEP_LAST, 10, *policies, False)
            connections[topic] = writer.add_connection(
                topic, message.__msgtype__, typestore=types, offered_qos_profiles=[qos]
            )
        writer.write(connections[topic], stamp_ns, types.serialize_cdr(message, message.__msgtype__))
        counts[topic] += 1
    return counts


def _entries(recording: Recording, frames: Iterable[Frame], codec: str) -> Iterator[_Entry]:
    """Every message in order of time, with the fixed transforms first."""
    imu, images = recording.imu(), _images(recording, frames, codec)
    opening = list(itertools.islice(images, 1))
    if not opening:
        return
    near_ns, started = opening[0][0], False
    for entry in heapq.merge(
        _ground_truth(recording.groundtruth), _inertial(imu), itertools.chain(opening, images), key=itemgetter(0)
    ):
        if entry[1] not in (GROUNDTRUTH_TOPIC, _IMU_TOPIC):
            near_ns = entry[0]
        elif abs(entry[0] - near_ns) > _MARGIN_NS:
            continue
        if not started:
            started = True
            yield entry[0], _TF_STATIC, _fixed_transforms(entry[0], recording.rig, imu)
            if imu is not None and any(values := imu_info_values(imu.stated)):
                layout = _message("std_msgs/MultiArrayLayout", [], 0)
                yield entry[0], _IMU_INFO_TOPIC, _message("std_msgs/Float64MultiArray", layout, np.array(values))
        yield entry


def _fixed_transforms(stamp_ns: int, rig: Rig, imu: Imu | None) -> Any:
    links = names.static_links(rig, imu.camera_from_imu if imu else None)
    return _message("tf2_msgs/TFMessage", [_link(stamp_ns, *link) for link in links])


def _images(recording: Recording, frames: Iterable[Frame], codec: str) -> Iterator[_Entry]:
    topics = names.default_topics(recording.mode, with_right=recording.rig.right is not None)
    infos = info_fields(recording.rig)
    roi = _message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    for frame in frames:
        stamp = frame.stamp_ns
        left, right = _header(stamp, names.OPTICAL_FRAME), _header(stamp, names.RIGHT_OPTICAL_FRAME)
        for topic, header, fields in zip((topics.info, topics.right_info), (left, right), infos, strict=False):
            yield stamp, f"/{topic}", _message("sensor_msgs/CameraInfo", header=header, roi=roi, **fields)
        if frame.range_m is not None:
            reading = _message("sensor_msgs/Range", left, 1, 0.0, 0.0, np.inf, frame.range_m, 0.0)
            yield stamp, f"/{names.RANGE_TOPIC}", reading
        views = (topics.image, left, frame.image), (topics.right, right, frame.right), (topics.depth, left, frame.depth)
        for topic, header, pixels in views:
            if pixels is not None and codec:
                message = _message("sensor_msgs/CompressedImage", header=header, **compressed_fields(pixels, codec))
                yield stamp, f"/{names.compressed_topic(topic, depth=topic == topics.depth)}", message
            elif pixels is not None:
                yield stamp, f"/{topic}", _message("sensor_msgs/Image", header=header, **image_fields(pixels))


def _ground_truth(ground_truth: Trajectory | None) -> Iterator[_Entry]:
    if ground_truth is None:
        return
    for stamp, pose in zip(ground_truth.stamps_ns.tolist(), ground_truth.poses, strict=True):
        header, point = _header(stamp, _WORLD_FRAME), _message("geometry_msgs/Point", *pose[:3, 3])
        if ground_truth.has_rotation:
            placed = _message("geometry_msgs/Pose", point, _quaternion(pose))
            yield stamp, GROUNDTRUTH_TOPIC, _message("geometry_msgs/PoseStamped", header, placed)
        else:
            yield stamp, GROUNDTRUTH_TOPIC, _message("geometry_msgs/PointStamped", header, point)


def _inertial(imu: Imu | None) -> Iterator[_Entry]:
    if imu is None:
        return
    no_orientation, unknown = (_quaternion(np.eye(4)), np.array(NO_ORIENTATION)), np.zeros(9)
    for index in np.argsort(imu.stamps_ns, kind="stable"):
        if (stamp := int(imu.stamps_ns[index])) < 0:  # from before a recording that starts at 0, as no bag can
            continue
        angular_velocity, acceleration = (
            _message("geometry_msgs/Vector3", *rows[index]) for rows in (imu.angular_velocity, imu.acceleration)
        )
        fields = _header(stamp, names.IMU_FRAME), *no_orientation, angular_velocity, unknown, acceleration, unknown
        yield stamp, _IMU_TOPIC, _message("sensor_msgs/Imu", *fields)


def _link(stamp_ns: int, parent: str, child: str, pose: Array) -> Any:
    transform = _message("geometry_msgs/Transform", _message("geometry_msgs/Vector3", *pose[:3, 3]), _quaternion(pose))
    return _message("geometry_msgs/TransformStamped", _header(stamp_ns, parent), child, transform)


def _quaternion(pose: Array) -> Any:
    return _message("geometry_msgs/Quaternion", *quaternion_from_matrix(pose[:3, :3]))


def _header(stamp_ns: int, frame: str) -> Any:
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    if not 0 <= seconds < 2**31:
        raise InputError(f"the stamp {seconds} s does not fit a ROS header; check the unit of the recording's times")
    return _message("std_msgs/Header", _message("builtin_interfaces/Time", seconds, nanoseconds), frame)


def _message(kind: str, *values: Any, **fields: Any) -> Any:
    return typestore(Stores.ROS2_JAZZY).types[kind.replace("/", "/msg/")](*values, **fields)
