"""The commands that feed a node through `ros2 bag play`."""

import sys
from pathlib import Path

from vo_ros.errors import InputError
from vo_ros.messages.imu import imu_info_topic
from vo_ros.messages.names import compressed_topic
from vo_ros.nodes.bringup.node_parameters import NodeParameters
from vo_ros.recordings.text import read_yaml

_IMAGES = ("Image", "CompressedImage")
_SENSORS = (*_IMAGES, "CameraInfo", "Range", "Imu")
#: The default of 1000 messages would hold gigabytes of images.
_READ_AHEAD = 200


def bag_commands(bag: Path, node: NodeParameters, rate: str = "", loop: bool = False) -> dict[str, list[str]]:
    """Return the player, and what resumes it once the node listens, each after a name for its process.

    Only sensors and /tf_static are played, since a recorded run also holds the node's own outputs.
    """
    recorded, settings = _recorded_topics(bag), node.settings
    sensors = [topic for topic, kind in recorded.items() if kind in _SENSORS and not topic.endswith("/tracks/image")]
    sensors += [info for info in map(imu_info_topic, sensors) if info in recorded]
    image = settings.topics(node.mode).image
    image = compressed_topic(image) if settings.image_transport == "compressed" else image
    heard = image if image.startswith("/") else f"{node.namespace}/{image}"
    if heard not in sensors and f"/{image}" not in sensors:
        images = ", ".join(topic for topic in sensors if recorded[topic] in _IMAGES) or "none"
        raise InputError(
            f"{bag} has no topic {heard}; set mode, image_transport and the *_topic arguments for its images: {images}"
        )
    words = ["ros2", "bag", "play", str(bag), "--clock", "--disable-keyboard-controls", "--start-paused"]
    words += [f"--read-ahead-queue-size={_READ_AHEAD}", *([f"--rate={rate}"] if rate else []), *(["--loop"] * loop)]
    words += ["--topics", *sensors, *({"/tf_static"} & recorded.keys())]
    if heard not in sensors:  # the bag has no namespace, and the node has one
        words += ["--remap", *(f"{topic}:={node.namespace}{topic}" for topic in sensors)]
    return {"rosbag2": words, "bag_starter": [sys.executable, "-m", "vo_ros.nodes.tools.bag_starter", heard]}


def _recorded_topics(bag: Path) -> dict[str, str]:
    """Each topic's type, without its package."""
    path = bag / "metadata.yaml"
    if not path.is_file():
        raise InputError(f"{bag} is not a rosbag2's folder, with a metadata.yaml; give that, or player:=vo_ros")
    try:
        rows = read_yaml(path)["rosbag2_bagfile_information"]["topics_with_message_count"]
        return {row["topic_metadata"]["name"]: str(row["topic_metadata"]["type"]).split("/")[-1] for row in rows}
    except (KeyError, TypeError):
        raise InputError(f"{path} lists no topics; make it anew with `ros2 bag reindex`") from None
