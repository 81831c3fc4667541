"""A bag's inertial samples, with their mount and noise."""

import itertools
from collections.abc import Sequence

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.messages.imu import calibration_from_info, imu_info_topic, readings
from vo_ros.messages.transforms import stamp_ns
from vo_ros.recordings.bags.extras import transform_in
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.recording import Imu

#: A sensor that reads exactly zero in this many messages is not on that topic.
_PROBED = 50


def imu_of(bag: Bag, topics: Sequence[str], image_topic: str, camera_frame: str) -> Imu | None:
    """Return the IMU among `topics` whose name is nearest the camera's, and of those the fastest.

    Where the gyroscope and the accelerometer have a topic each, the second is interpolated to the first's stamps.
    """
    ranked = sorted(topics, key=lambda topic: (-_shared_depth(topic, image_topic), -bag.counts[topic]))
    sensors = {topic: _sensors(bag, topic) for topic in ranked if bag.first(topic)}
    if not sensors:
        return None
    whole = [topic for topic, has in sensors.items() if has.all()]
    gyro, accel = (max(whole or sensors, key=lambda topic: sensors[topic][part]) for part in (0, 1))
    stamps_ns, values = _samples(bag, gyro)
    if accel != gyro:
        other_ns, other = _samples(bag, accel)
        values[:, 3:] = np.transpose(
            [np.interp(stamps_ns - other_ns[0], other_ns - other_ns[0], x) for x in other.T[3:]]
        )
    frame = bag.first(gyro).header.frame_id
    mount = transform_in(bag, camera_frame, frame) if frame else None
    return Imu(stamps_ns, values[:, :3], values[:, 3:], mount, _stated(bag, gyro))


def _shared_depth(topic: str, other: str) -> int:
    pairs = zip(topic.split("/"), other.split("/"), strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _sensors(bag: Bag, topic: str) -> Array:
    """Whether a topic has a gyroscope, and whether an accelerometer."""
    messages = (message for _, _, message in bag.messages([topic]) if message is not None)
    values = np.reshape(list(map(readings, itertools.islice(messages, _PROBED))), (-1, 6))
    return np.array([values[:, :3].any(), values[:, 3:].any()])


def _samples(bag: Bag, topic: str) -> tuple[Array, Array]:
    found = [(stamp_ns(message), readings(message)) for _, _, message in bag.messages([topic]) if message is not None]
    samples = dict(found)
    if len(samples) == 1 < len(found):
        raise InputError(f"{bag.path} {topic}: its stamps do not advance; the driver must stamp each sample anew")
    stamps = sorted(samples)
    return np.array(stamps, np.int64), np.array([samples[stamp] for stamp in stamps])


def _stated(bag: Bag, topic: str) -> ImuCalibration:
    info = imu_info_topic(topic)
    message = bag.first(info) if info in bag.topics_of("Float64MultiArray") else None
    with naming(f"{bag.path} {info}"):
        return ImuCalibration() if message is None else calibration_from_info(message.data)
