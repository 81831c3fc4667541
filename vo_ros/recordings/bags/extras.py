"""What a bag holds beside its images: fixed transforms and ground truth."""

import itertools
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import naming
from vo_ros.geometry.pose import make_pose
from vo_ros.messages.frame_tree import FrameTree
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.trajectory import Trajectory

#: The left optical frame's PoseStamped, or its PointStamped where only positions are known.
GROUNDTRUTH_TOPIC = "/groundtruth"
#: ROS 1 drivers repeat their fixed transforms on /tf, so the first messages there have them all.
_TF_MESSAGES = 500


def transform_in(bag: Bag, target: str, source: str) -> "Array | None":
    """Return `target_from_source` for two frames that are fixed to each other, if the bag's TF joins them."""
    tree = FrameTree()
    for topic in sorted(bag.topics_of("TFMessage", "tfMessage"), key=lambda topic: "static" not in topic):
        for _, _, message in itertools.islice(bag.messages([topic]), _TF_MESSAGES):
            for link in message.transforms if message else ():
                tree.add(link)
            if (found := tree.lookup(target, source)) is not None:
                return found
    return None


def groundtruth_of(bag: Bag) -> Trajectory | None:
    """Return the ground truth as `convert` writes it. Poses on other topics could be of any frame, and are ignored."""
    if GROUNDTRUTH_TOPIC not in bag.topics_of("PoseStamped", "PointStamped"):
        return None
    has_rotation = GROUNDTRUTH_TOPIC in bag.topics_of("PoseStamped")
    with naming(f"{bag.path} {GROUNDTRUTH_TOPIC}"):
        poses = {
            stamp_ns(message): pose_from_message(message.pose)
            if has_rotation
            else make_pose(np.eye(3), _xyz(message.point))
            for _, _, message in bag.messages([GROUNDTRUTH_TOPIC])
            if message is not None
        }
    stamps = sorted(poses)
    return Trajectory(np.array(stamps), np.array([poses[stamp] for stamp in stamps]), has_rotation) if poses else None


def _xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])
