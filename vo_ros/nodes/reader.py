"""A shot's messages as a frame with its rig, with the faults that real drivers have named."""

from typing import Any

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.nodes.inputs import Inputs, Shot
from vo_ros.nodes.runtime import Runtime
from vo_ros.nodes.status import NotReady, Status
from vo_ros.nodes.tree import Tree
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.messages.camera_info import calibration_key, camera_from_info, rig_from_infos
from vo_ros.recordings.messages.images import Decoder
from vo_ros.recordings.messages.names import OPTICAL_FRAME
from vo_ros.recordings.messages.transforms import stamp_ns
from vo_ros.recordings.pictures import size_of

#: Turning at 30 degrees a second, a 500 px lens moves by a pixel in this time, and so does every disparity.
HARMFUL_SKEW_MS = 4.0
#: No depth camera's median lies outside these metres.
_NEAREST_M, _FARTHEST_M = 0.05, 150.0


class Reader:
    """Decodes shots, and follows the calibration as it changes."""

    def __init__(self, inputs: Inputs, tree: Tree, status: Status, runtime: Runtime, rectified: bool) -> None:
        self._inputs, self._tree, self._status, self._rectified = inputs, tree, status, rectified
        self._decoders = [Decoder(runtime.unpack) for _ in inputs.pictures]
        self._stereo = len(inputs.infos) == 2
        self._key: object = None
        self._rig: Rig | None = None

    def optical_frame(self, message: Any, camera: int = 0) -> str:
        """Return the TF frame of a picture from the left (0) or right (1) camera."""
        info = self._inputs.infos[camera].latest
        return str(message.header.frame_id or (info and info.header.frame_id) or OPTICAL_FRAME).lstrip("/")

    def read(self, shot: Shot) -> tuple[Frame, Rig]:
        """Return a frame and its rig, which stays the same object until the calibration really changes."""
        for feed in self._inputs.infos:
            if feed.latest is None:
                raise NotReady(f"pictures arrive, but no calibration on {feed.topic}")
        stamp, topics = stamp_ns(shot.image), [feed.topic for feed in self._inputs.pictures]
        with naming(topics[0]):
            image = self._decoders[0].grey(shot.image)
        right = depth = None
        if shot.partner is not None:
            with naming(topics[1]):
                if self._stereo:
                    right = self._right(shot, image)
                else:
                    depth = self._depth(shot.partner, image)
        return Frame(stamp, image, right, depth, self._inputs.range_at(stamp)), self._calibration(shot, size_of(image))

    def _right(self, shot: Shot, left: Array) -> Array:
        right = self._decoders[1].grey(shot.partner)
        if right.shape != left.shape:
            raise InputError(
                "its size is {}x{}, but the left one's is {}x{}; set both cameras alike".format(
                    *size_of(right), *size_of(left)
                )
            )
        skew_ms = abs(stamp_ns(shot.partner) - stamp_ns(shot.image)) / 1e6
        if skew_ms > HARMFUL_SKEW_MS:
            self._status.warn(
                f"stereo skew of {skew_ms:.1f} ms between the left and right stamps, which makes depth wrong "
                "while the camera moves; trigger both cameras together"
            )
        return right

    def _depth(self, message: Any, image: Array) -> Array:
        depth = self._decoders[1].depth(message)
        check_depth(depth, size_of(image), getattr(message, "encoding", None) or message.format)
        return cv2.resize(depth, size_of(image), interpolation=cv2.INTER_NEAREST) if depth.size > image.size else depth

    def _calibration(self, shot: Shot, size: tuple[int, int]) -> Rig:
        feeds = self._inputs.infos
        infos = [feed.latest for feed in feeds]
        key = size, *map(calibration_key, infos)
        if self._rig is None or key != self._key:
            try:
                with naming(" and ".join(feed.topic for feed in feeds)):
                    rig = self._new_rig(shot, infos, size)
            except InputError as error:
                raise NotReady(str(error)) from None  # a matching camera_info, or the baseline's TF, may be on its way
            self._key, self._rig = key, self._rig if self._rig and _alike(rig, self._rig) else rig
        return self._rig

    def _new_rig(self, shot: Shot, infos: list[Any], size: tuple[int, int]) -> Rig:
        topic = self._inputs.pictures[0].topic
        if self._rectified and any(infos[0].d) and "raw" in topic and "rect" not in topic:
            self._status.warn(
                f"{topic} looks like raw pictures from a distorting lens, but rectified is true; "
                "set rectified to false, or use the rectified topic"
            )
        if not self._stereo:
            return Rig(camera_from_info(infos[0], self._rectified, size))
        right_frame = self.optical_frame(shot.partner or infos[1], 1)
        right_from_left = self._tree.lookup(right_frame, self.optical_frame(shot.image))
        return rig_from_infos(infos[0], infos[1], self._rectified, right_from_left, size)


def check_depth(depth: Array, colour_size: tuple[int, int], encoding: str) -> None:
    """Refuse decoded depth, in metres, that cannot belong to the colour picture or to its encoding."""
    (width, height), (full_width, full_height) = size_of(depth), colour_size
    if abs(width * full_height / (height * full_width) - 1) > 0.02:
        raise InputError(
            f"depth of {width}x{height} is not registered to colour of {full_width}x{full_height}; "
            "use the driver's aligned depth topic"
        )
    stride = 1 + width // 40
    sample = depth[::stride, ::stride]
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if len(sample) > 20 and not _NEAREST_M < (median := np.sort(sample)[len(sample) // 2]) < _FARTHEST_M:
        raise InputError(
            f"depth is absurd for its unit: read as {encoding}, its median is {median:.4g} m; "
            "16UC1 must hold millimetres, and 32FC1 metres"
        )


def _alike(one: Rig, other: Rig) -> bool:
    """Whether two calibrations differ by less than tracking can tell. Some drivers refine theirs with every frame."""
    for a, b in ((one.camera, other.camera), (one.right, other.right)):
        if a is not None and b is not None:
            corners = np.array([[0.1, 0.1], [0.9, 0.1], [0.5, 0.5], [0.1, 0.9], [0.9, 0.9]]) * (a.width, a.height)
            if (a.width, a.height) != (b.width, b.height) or abs(b.pixels(a.normalize(corners)) - corners).max() > 0.5:
                return False
    if one.right_from_left is None or other.right_from_left is None:
        return True
    return bool(np.allclose(one.right_from_left, other.right_from_left, atol=2e-4))
