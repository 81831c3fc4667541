"""The one place that chooses between a full ROS 2 install and the wheels from pip.

The wheels have rclpy and Fast DDS, but no tf2_ros, message_filters or cv_bridge. Each is taken from upstream where
it is there, and else from a stand-in with the same interface.
"""

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.messages.images import checked_layout, unpack_image
from vo_ros.nodes.runtime.tf2_msgs_generator import GenerationError, provide_tf2_msgs

_HERE = "vo_ros.nodes.runtime"


@dataclass(frozen=True)
class Runtime:
    """What a node takes from the ROS around it."""

    #: tf2_ros or its stand-in. None where TF is off.
    tf2: Any
    #: Why TF is off.
    tf_problem: str
    #: message_filters or its stand-in.
    filters: Any
    #: An Image message's pixels.
    unpack: Callable[[Any], Array]

    def describe(self) -> str:
        """Say which runtime this is, and where each part came from."""
        parts = {"tf2_ros": self.tf2, "message_filters": self.filters}
        sources = {
            name: "off" if part is None else "stand-in" if part.__name__.startswith(_HERE) else "upstream"
            for name, part in parts.items()
        }
        sources["cv_bridge"] = "stand-in" if self.unpack is unpack_image else "upstream"
        kind = "full ROS 2" if sources["tf2_ros"] == "upstream" else "pip wheels of ROS 2"
        listed = ", ".join(f"{name}: {source}" for name, source in sources.items())
        return f"{kind} {os.environ.get('ROS_DISTRO', 'jazzy')} ({listed})"


def load_runtime(stopping: Callable[[], bool] = lambda: False) -> Runtime:
    """Return the best of each part. This may generate tf2_msgs, and gives that up once `stopping` is true."""
    tf2, tf_problem = None, ""
    try:
        provide_tf2_msgs(stopping)
        tf2 = _upstream("tf2_ros", "TransformBroadcaster") or importlib.import_module(f"{_HERE}.tf2_stand_in")
    except GenerationError as error:
        tf_problem = str(error)
    filters = _upstream("message_filters", "Subscriber") or importlib.import_module(f"{_HERE}.filters_stand_in")
    return Runtime(tf2, tf_problem, filters, _unpacker())


def _upstream(name: str, member: str) -> Any:
    try:
        module = importlib.import_module(name)
    except ImportError:
        return None
    return module if hasattr(module, member) else None  # any folder of that name imports, as an empty package


def _unpacker() -> Callable[[Any], Array]:
    # cv_bridge can crash the process under NumPy 2, so it is not even imported there.
    cv_bridge = _upstream("cv_bridge", "CvBridge") if np.__version__.startswith("1.") else None
    if cv_bridge is None:
        return unpack_image
    bridge = cv_bridge.CvBridge()

    def unpack(message: Any) -> Array:
        kind, channels = checked_layout(message)
        # cv_bridge misreads some row paddings, and does not know the newer names of YUV.
        if channels == 2 or message.step != message.width * channels * kind.itemsize:
            return unpack_image(message)
        return bridge.imgmsg_to_cv2(message)

    return unpack
