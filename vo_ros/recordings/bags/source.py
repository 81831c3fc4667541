"""A bag as a recording: its images paired by stamp, its calibration, ground truth and IMU."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.messages.camera_info import camera_from_info, rig_from_infos
from vo_ros.messages.codecs import BrokenImage
from vo_ros.messages.depth import decode_depth
from vo_ros.messages.images import decode_grey
from vo_ros.messages.names import RANGE_TOPIC
from vo_ros.messages.pairing import Pairer
from vo_ros.messages.registration import DepthOrigin
from vo_ros.messages.setup_faults import skew_fault, whole_sensor
from vo_ros.messages.transforms import stamp_ns
from vo_ros.recordings.bags.extras import groundtruth_of, transform_in
from vo_ros.recordings.bags.imu import imu_of
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.bags.realsense import as_published
from vo_ros.recordings.bags.topics import Choice, choose, info_of
from vo_ros.recordings.calibration import Wanted
from vo_ros.recordings.layouts.source import EncodedFrame, EncodedImage, Request, Source

_log = logging.getLogger(__name__)
_FRESH_RANGE_NS = 200_000_000
#: Names under which 16UC1 is an infrared or a thermal image, and not depth.
_CAMERA = re.compile(r"(?i)infra|therm|left|right|cam\d|(\b|_)ir(\b|_)")


def open_bag(path: Path, files: Sequence[Path], request: Request) -> Source:
    """Return the camera in a bag that the request leads to."""
    bag = as_published(Bag(path, files), request.depth)
    firsts = {topic: first for topic in bag.topics_of("Image", "CompressedImage") if (first := bag.first(topic))}
    depths = [topic for topic, first in firsts.items() if _is_depth(topic, first, len(firsts))]
    images = [topic for topic in firsts if topic not in depths]
    if not images:
        raise InputError(f"{path} has no camera images, only {', '.join(sorted(bag.types))}; record an Image topic")
    infos = bag.topics_of("CameraInfo")
    kinds = [kind for kind, usable in (("right", request.right), ("depth", request.depth)) if usable]
    imus = bag.topics_of("Imu")
    named_imus = [topic for topic in imus if topic.lstrip("/") in (each.lstrip("/") for each in request.topics)]
    named_images = [topic for topic in request.topics if topic.lstrip("/") not in (each.lstrip("/") for each in imus)]
    with naming(path):
        choice = choose(images, depths, infos, kinds, named_images)
    imu = partial(imu_of, bag, named_imus or imus, choice.image, firsts[choice.image].header.frame_id)
    streams = [choice.image, choice.partner][: 1 + (choice.kind in kinds)]
    info = info_of(choice.image, infos) or (infos[0] if len(infos) == len(images) == 1 else "")
    right_info = info_of(choice.partner, set(infos) - {info}) if choice.kind == "right" else ""
    if request.split and not right_info:
        with suppress(InputError):  # the views have no topics of their own, but their calibrations do
            pair = choose(infos, [], [], ["right"], [])
            info, right_info = pair.image, pair.partner
    has_depth = choice.kind == "depth" and len(streams) == 2
    in_doubt = has_depth and not bag.registers_depth
    unstamped = _unstamped(bag, choice.image)
    return Source(
        "ROS 1 bag" if bag.ros1 else "rosbag2",
        min(bag.counts[topic] for topic in streams),
        partial(_encoded_frames, bag, streams, choice.kind, request if unstamped else None),
        choice.kind if len(streams) == 2 else "",
        partial(_rig, bag, choice.image, info, right_info, len(streams) == 2 or request.split) if info else None,
        groundtruth=partial(groundtruth_of, bag),
        imu=imu if imus else None,
        depth_origin=partial(_depth_origin, bag, choice, set(infos) - {info}) if in_doubt else None,
        whole_sensor=lambda camera: whole_sensor(bag.first(info), camera),
    )


def _is_depth(topic: str, message: Any, image_topics: int) -> bool:
    form = message.format if hasattr(message, "format") else message.encoding
    if "depth" in topic.lower() and (form.startswith("mono16") or form == "png"):
        return True
    if "compressedDepth" in form or form.startswith("32FC1"):
        return True
    return form.startswith("16UC1") and image_topics > 1 and ("depth" in topic.lower() or not _CAMERA.search(topic))


def _unstamped(bag: Bag, topic: str) -> bool:
    """Whether a driver left its headers at zero. One zero is just the start of a converted data set."""
    messages = (message for _, _, message in bag.messages([topic]) if message is not None)
    return [stamp_ns(message) for message in itertools.islice(messages, 2)] == [0, 0]


def _encoded_frames(bag: Bag, streams: list[str], kind: str, restamp: Request | None) -> Iterator[EncodedFrame]:
    """`restamp` is for images without stamps, which get their time of recording or else their index over the rate."""
    ranges = [topic for topic in bag.topics_of("Range") if topic.rpartition("/")[2] == RANGE_TOPIC][:1]
    decoders = [decode_grey, decode_depth if kind == "depth" else decode_grey]
    pairer, counts, paired, reading = Pairer(), [0, 0], 0, None
    skew = ""
    for topic, logged_ns, message in bag.messages(streams + ranges):
        if topic in ranges:
            reading = message if message and message.min_range <= message.range <= message.max_range else None
            continue
        side = streams.index(topic)
        counts[side] += 1
        name = f"{bag.path} {topic} message {counts[side]}"
        if message is None:
            _log.warning("%s does not decode; the frame is skipped", name)
            continue
        stamp = stamp_ns(message)
        if restamp:
            stamp = logged_ns if logged_ns and not restamp.fps else restamp.stamp_ns(counts[side] - 1)
        image = EncodedImage(name, partial(_decode, decoders[side], message, name))
        if len(streams) == 1:
            fresh = reading is not None and abs(stamp_ns(reading) - stamp) <= _FRESH_RANGE_NS
            yield EncodedFrame(stamp, image, range_m=float(reading.range) if reading and fresh else None)
            continue
        for (main_ns, main), (partner_ns, partner) in pairer.add(side, stamp, (stamp, image)):
            skew = skew or skew_fault(main_ns, partner_ns)
            paired += 1
            yield EncodedFrame(main_ns, main, partner)
    if skew and kind == "right" and not restamp:
        _log.warning("%s: %s", bag.path, skew)
    if len(streams) == 2 and not paired:
        raise InputError(
            f"{bag.path}: the stamps of {streams[0]} and {streams[1]} are never close enough to pair; "
            "synchronise the cameras, or use --mode mono"
        )
    if len(streams) == 2 and (alone := counts[0] - paired) > 1:  # recorders start and stop between two partners
        _log.warning("%s: %d images of %s have no partner in %s, and are skipped", bag.path, alone, *streams)


def _decode(decode: Callable[[Any], Array], message: Any, name: str) -> Array:
    try:
        return decode(message)
    except InputError as error:
        raise BrokenImage(f"{name}: {str(error).partition('; ')[0]}") from None


def _rig(bag: Bag, image: str, info: str, other_info: str, paired: bool, wanted: Wanted) -> Rig:
    rectified = "rect" in image.lower() if wanted.rectified is None else wanted.rectified
    main, other = bag.first(info), bag.first(other_info)
    if main is None:
        raise InputError(f"{bag.path} {info} does not decode; give --calib FILE")
    if other is not None:
        right_from_left = transform_in(bag, other.header.frame_id, main.header.frame_id)
        try:
            with naming(f"{bag.path} {info} and {other_info}"):
                return rig_from_infos(main, other, rectified, right_from_left, wanted.size)
        except InputError:
            if paired:
                raise
    with naming(f"{bag.path} {info}"):
        return Rig(camera_from_info(main, rectified, wanted.size))


def _depth_origin(bag: Bag, choice: Choice, infos: set[str]) -> DepthOrigin:
    colour_frame, frame = (bag.first(topic).header.frame_id.lstrip("/") for topic in (choice.image, choice.partner))
    pose = transform_in(bag, colour_frame, frame) if frame != colour_frame else None
    return DepthOrigin(choice.partner, frame, colour_frame, bag.first(info_of(choice.partner, infos)), pose)
