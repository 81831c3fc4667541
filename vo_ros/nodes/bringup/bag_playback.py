"""The commands that feed a node through `ros2 bag play`."""

import sys
from dataclasses import astuple
from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.messages.imu import imu_info_topic
from vo_ros.messages.names import IMU_TOPIC, RANGE_TOPIC, compressed_topic
from vo_ros.nodes.bringup.node_parameters import NodeParameters
from vo_ros.nodes.odometry.settings import TOPIC_KEYS
from vo_ros.recordings.text import read_yaml

#: The default of 1000 messages would hold gigabytes of images.
_READ_AHEAD = 200


def bag_commands(bag: Path, node: NodeParameters, rate: str = "", loop: bool = False) -> dict[str, list[str]]:
    """Return the player, and what resumes it once the node listens, each after a name for its process.

    Only the node's inputs are played, since a recorded run also holds `odom` and `/tf`.
    """
    recorded, settings = _recorded_topics(bag), node.settings
    topics, sources = settings.topics(node.mode), {}
    for key, topic in zip(TOPIC_KEYS, astuple(topics), strict=True):
        if not topic:
            continue
        if settings.image_transport == "compressed" and "info" not in key:
            topic = compressed_topic(topic, depth=key == "depth_topic")
        if not (found := _source(topic, node.namespace, recorded)):
            cameras = ", ".join(name for name, kind in recorded.items() if kind.endswith(("Image", "CameraInfo")))
            raise InputError(
                f"{bag} has no topic {topic}; set mode, image_transport or {key} to fit its own: {cameras or 'none'}"
            )
        sources.update(found)
    imu = settings.imu_topic or IMU_TOPIC
    extras = [RANGE_TOPIC] if node.mode == "planar" else [imu, imu_info_topic(imu)] if settings.use_imu else []
    for topic in ("/tf_static", *extras):
        sources.update(_source(topic, node.namespace, recorded))
    words = ["ros2", "bag", "play", str(bag), "--clock", "--disable-keyboard-controls", "--start-paused"]
    words += [f"--read-ahead-queue-size={_READ_AHEAD}", *([f"--rate={rate}"] if rate else []), *(["--loop"] * loop)]
    remaps = [f"{source}:={target}" for source, target in sources.items() if source != target]
    words += ["--topics", *sources, *(["--remap", *remaps] if remaps else [])]
    image = next(iter(sources.values()))
    return {"rosbag2": words, "bag_starter": [sys.executable, "-m", "vo_ros.nodes.tools.bag_starter", image]}


def _source(topic: str, namespace: str, recorded: dict[str, str]) -> dict[str, str]:
    """The recorded topic, if any, with the name under which the node listens. A converted bag has no namespace."""
    target = topic if topic.startswith("/") else f"{namespace}/{topic}"
    return next(({name: target} for name in (target, f"/{topic}") if name in recorded), {})


def _recorded_topics(bag: Path) -> dict[str, str]:
    path = bag / "metadata.yaml"
    if not path.is_file():
        raise InputError(f"{bag} is not a rosbag2's folder, with a metadata.yaml; give that, or player:=vo_ros")
    try:
        rows = read_yaml(path)["rosbag2_bagfile_information"]["topics_with_message_count"]
        return {row["topic_metadata"]["name"]: row["topic_metadata"]["type"] for row in rows}
    except (KeyError, TypeError):
        raise InputError(f"{path} lists no topics; make it anew with `ros2 bag reindex`") from None
