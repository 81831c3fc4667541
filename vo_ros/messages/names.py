"""The default topic and frame names, shared by the nodes, the player and bags."""

from dataclasses import dataclass

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert

BASE_FRAME = "camera_link"
OPTICAL_FRAME = "camera_optical_frame"
RIGHT_OPTICAL_FRAME = "camera_right_optical_frame"
IMU_FRAME = "imu_link"
RANGE_TOPIC = "range"
IMU_TOPIC = "imu"
DEPTH_INFO_TOPIC = "depth/camera_info"
#: A node names each frame here when it is done with it, pose or no pose, for a player in lockstep.
PROCESSED_TOPIC = "processed"
#: REP 103: a body has x forward and z up, an optical frame has z forward and y down.
BASE_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)


@dataclass(frozen=True)
class Topics:
    """A mode's input topics, relative to the node's namespace. Those that it lacks are empty."""

    image: str
    info: str
    right: str = ""
    right_info: str = ""
    depth: str = ""


def default_topics(mode: str, with_right: bool = False) -> Topics:
    """Return the topics of a mode. `with_right` adds the right camera to mono, for `stereo_start`."""
    right = ("right/image_rect", "right/camera_info")
    if mode == "stereo":
        return Topics("left/image_rect", "left/camera_info", *right)
    if mode == "rgbd":
        return Topics("rgb/image", "rgb/camera_info", depth="depth/image")
    return Topics("image", "camera_info", *(right if with_right else ()))


def compressed_topic(topic: str, depth: bool = False) -> str:
    """Return the topic on which image_transport carries the compressed form of an image topic."""
    return f"{topic}/{'compressedDepth' if depth else 'compressed'}"


def plain_topic(topic: str) -> str:
    """Undo `compressed_topic`."""
    return topic.removesuffix("/compressed").removesuffix("/compressedDepth")


def static_links(rig: Rig, camera_from_imu: "Array | None" = None) -> list[tuple[str, str, Array]]:
    """Return the fixed transforms of a rig and its IMU, each as parent, child and `parent_from_child`."""
    links = [(BASE_FRAME, OPTICAL_FRAME, BASE_FROM_OPTICAL)]
    if rig.right_from_left is not None:
        links.append((OPTICAL_FRAME, RIGHT_OPTICAL_FRAME, invert(rig.right_from_left)))
    if camera_from_imu is not None:
        links.append((BASE_FRAME, IMU_FRAME, BASE_FROM_OPTICAL @ camera_from_imu))
    return links
