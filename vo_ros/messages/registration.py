"""Whether a depth topic is registered to the colour camera, and registering it where it is not."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.depth_warp import DepthWarp
from vo_ros.messages.camera_info import camera_from_info
from vo_ros.messages.codecs import size_of
from vo_ros.messages.setup_faults import whole_sensor
from vo_ros.odometry.health.intrinsics import intrinsics_fault


@dataclass(frozen=True, eq=False)
class DepthOrigin:
    """What a graph or a bag says about where depth images are taken from."""

    topic: str
    #: The TF frames that the depth and the colour images name.
    frame: str
    colour_frame: str
    #: The CameraInfo beside the depth topic, and TF's transform. Either may be None.
    info: Any
    colour_from_depth: "Array | None"


class Registration:
    """Brings depth images into the colour camera's view, or says what that would take."""

    def __init__(self, colour: Camera, origin: DepthOrigin) -> None:
        self._colour, self._warps = colour, dict[tuple[int, int], DepthWarp]()
        own, pose = _own_camera(origin), _pose(origin)
        one_frame = origin.frame in ("", origin.colour_frame) or not origin.colour_frame
        if one_frame:
            pose = np.eye(4)
        same_lens = own is not None and _same_view(own, colour)
        same_place = pose is not None and np.allclose(pose, np.eye(4), atol=1e-3)
        # Some drivers leave the depth camera's frame on the depth that they have aligned.
        vouched = re.search("(?<!un)(aligned|registered)", origin.topic) is not None
        aligned = (same_place or vouched) if own is None else same_lens and (same_place or vouched or pose is None)
        self._source = None if aligned or own is None or pose is None else (own, pose)
        #: Whether the images are changed.
        self.active = self._source is not None
        #: Why depth may be wrong, with the fix, or nothing.
        self.warning = ""
        if not aligned and not self.active:
            needs = ["a usable camera_info beside it"] * (own is None)
            needs += ["TF between the two optical frames"] * (pose is None)
            self.warning = (
                f"{origin.topic} is not registered to colour: it is in the frame {origin.frame}, and the colour in "
                f"{origin.colour_frame}; use the driver's aligned depth topic, or publish {' and '.join(needs)}"
            )
        elif self.active and one_frame:
            self.warning = (
                f"{origin.topic} is not registered to colour, as their camera_info differ, yet both name one frame, "
                "so only the lenses are made up for; use the aligned depth topic, or give the depth its own frame"
            )

    def __call__(self, depth: Array) -> Array:
        """Return metres as the colour camera sees them."""
        if self._source is None:
            return depth
        size, (own, pose) = size_of(depth), self._source
        if size not in self._warps:
            if not _same_shape(size, own):
                raise InputError(
                    f"depth of {size[0]}x{size[1]} cannot be registered, as its camera_info is for "
                    f"{own.width}x{own.height}; publish the camera_info of these images"
                )
            self._warps = {size: DepthWarp(own.resized(*size), self._colour, pose)}
        return self._warps[size](depth)


def _own_camera(origin: DepthOrigin) -> Camera | None:
    """The depth's camera, unless the camera_info is of another frame or cannot be right."""
    if origin.info is None or origin.info.header.frame_id.lstrip("/") not in ("", origin.frame):
        return None
    try:
        camera = camera_from_info(origin.info, "rect" in origin.topic)
    except InputError:
        return None
    return None if intrinsics_fault(whole_sensor(origin.info, camera)) else camera


def _pose(origin: DepthOrigin) -> "Array | None":
    """The transform, unless it has the two look more than 60 degrees apart, so that one frame is not optical."""
    pose = origin.colour_from_depth
    return pose if pose is not None and pose[2, 2] > 0.5 else None


def _same_shape(size: tuple[int, int], camera: Camera) -> bool:
    return abs(size[0] * camera.height / (size[1] * camera.width) - 1) <= 0.02


def _same_view(depth: Camera, colour: Camera) -> bool:
    if not _same_shape((depth.width, depth.height), colour):
        return False
    matrix = depth.resized(colour.width, colour.height).matrix
    return bool(np.allclose(matrix, colour.matrix, rtol=0, atol=0.005 * colour.width))
