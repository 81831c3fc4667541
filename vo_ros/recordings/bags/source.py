"""A bag as a recording: its images paired by stamp, its calibration, ground truth and IMU."""

import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.messages.camera_info import camera_from_info, rig_from_infos
from vo_ros.messages.codecs import BrokenImage
from vo_ros.messages.depth import decode_depth
from vo_ros.messages.images import Decoder
from vo_ros.messages.names import RANGE_TOPIC
from vo_ros.messages.pairing import Pairer
from vo_ros.messages.transforms import stamp_ns
from vo_ros.recordings.bags.extras import groundtruth_of, imu_of, transform_in
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.bags.realsense import as_published
from vo_ros.recordings.bags.topics import Choice, choose, info_of
from vo_ros.recordings.calibration import Wanted
from vo_ros.recordings.layouts.source import EncodedFrame, EncodedImage, Request, Source

_log = logging.getLogger(__name__)
_FRESH_RANGE_NS = 200_000_000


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
    with naming(path):
        choice = choose(images, depths, infos, kinds, request.topics)
    streams = [choice.image, choice.partner][: 1 + (choice.kind in kinds)]
    info = info_of(choice.image, infos) or (infos[0] if len(infos) == len(images) == 1 else "")
    unstamped = _unstamped(bag, choice.image)
    return Source(
        "ROS 1 bag" if bag.ros1 else "rosbag2",
        min(bag.counts[topic] for topic in streams),
        partial(_encoded_frames, bag, streams, choice.kind, request if unstamped else None),
        choice.kind if len(streams) == 2 else "",
        partial(_rig, bag, choice, info, len(streams) == 2) if info else None,
        groundtruth=partial(groundtruth_of, bag),
        imu=partial(imu_of, bag, firsts[choice.image].header.frame_id),
    )


def _is_depth(topic: str, message: Any, image_topics: int) -> bool:
    form = message.format if hasattr(message, "format") else message.encoding
    if "depth" in topic.lower() and (form.startswith("mono16") or form == "png"):
        return True
    return "compressedDepth" in form or form.startswith("32FC1") or (form.startswith("16UC1") and image_topics > 1)


def _unstamped(bag: Bag, topic: str) -> bool:
    """Whether a driver left its headers at zero. One zero is just the start of a converted data set."""
    messages = (message for _, _, message in bag.messages([topic]) if message is not None)
    return [stamp_ns(message) for message in itertools.islice(messages, 2)] == [0, 0]


def _encoded_frames(bag: Bag, streams: list[str], kind: str, restamp: Request | None) -> Iterator[EncodedFrame]:
    """`restamp` is for images without stamps, which get their time of recording or else their index over the rate."""
    ranges = [topic for topic in bag.topics_of("Range") if topic.rpartition("/")[2] == RANGE_TOPIC][:1]
    decoders = [Decoder().grey, decode_depth if kind == "depth" else Decoder().grey]
    pairer, counts, paired, reading = Pairer(), [0, 0], 0, None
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
        for (main_ns, main), (_, partner) in pairer.add(side, stamp, (stamp, image)):
            paired += 1
            yield EncodedFrame(main_ns, main, partner)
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


def _rig(bag: Bag, choice: Choice, info: str, paired: bool, wanted: Wanted) -> Rig:
    rectified = "rect" in choice.image.lower() if wanted.rectified is None else wanted.rectified
    other_info = info_of(choice.partner, set(bag.topics_of("CameraInfo")) - {info}) if choice.partner else ""
    main, other = bag.first(info), bag.first(other_info)
    if main is None:
        raise InputError(f"{bag.path} {info} does not decode; give --calib FILE")
    if choice.kind == "right" and other is not None:
        right_from_left = transform_in(bag, other.header.frame_id, main.header.frame_id)
        try:
            with naming(f"{bag.path} {info} and {other_info}"):
                return rig_from_infos(main, other, rectified, right_from_left, wanted.size)
        except InputError:
            if paired:
                raise
    with naming(f"{bag.path} {info}"):
        camera = camera_from_info(main, rectified, wanted.size)
    if choice.kind == "depth" and paired and other is not None and not _same_view(main, other):
        _log.warning(
            "%s: %s is not registered to %s, as their camera_info differ; record the aligned depth, or use --mode mono",
            bag.path,
            choice.partner,
            choice.image,
        )
    return Rig(camera)


def _same_view(*infos: Any) -> bool:
    try:
        colour, depth = (camera_from_info(info) for info in infos)
    except InputError:
        return True
    return bool(np.allclose(depth.resized(colour.width, colour.height).matrix, colour.matrix, rtol=0.03))
