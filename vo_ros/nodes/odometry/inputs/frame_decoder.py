"""A frame's messages as a frame with its rig, with the faults that real drivers have named."""

from typing import Any

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.messages.camera_info import calibration_key, camera_from_info, rig_from_infos
from vo_ros.messages.codecs import size_of
from vo_ros.messages.depth import check_depth, decode_depth
from vo_ros.messages.images import Decoder
from vo_ros.messages.names import OPTICAL_FRAME
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.synchronizer import FrameMessages, Synchronizer
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics, NotReady
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.odometry.frame import Frame

#: Turning at 30 degrees a second, a 500 px lens moves by a pixel in this time, and so does every disparity.
HARMFUL_SKEW_MS = 4.0


class FrameDecoder:
    """Decodes frames, and follows the calibration as it changes."""

    def __init__(
        self, inputs: Synchronizer, tf_buffer: TfBuffer, diagnostics: Diagnostics, runtime: Runtime, rectified: bool
    ) -> None:
        self._inputs, self._tf_buffer, self._diagnostics, self._rectified = inputs, tf_buffer, diagnostics, rectified
        self._unpack = runtime.unpack
        self._decoders = [Decoder(runtime.unpack) for _ in inputs.images]
        self._stereo = len(inputs.infos) == 2
        self._key: object = None
        self._rig: Rig | None = None

    def optical_frame(self, message: Any, camera: int = 0) -> str:
        """Return the TF frame of an image from the left (0) or right (1) camera."""
        info = self._inputs.infos[camera].latest
        return str(message.header.frame_id or (info and info.header.frame_id) or OPTICAL_FRAME).lstrip("/")

    def read(self, messages: FrameMessages) -> tuple[Frame, Rig]:
        """Return a frame and its rig, which stays the same object until the calibration really changes."""
        for subscription in self._inputs.infos:
            if subscription.latest is None:
                raise NotReady(f"images arrive, but no calibration on {subscription.topic}")
        stamp, topics = stamp_ns(messages.image), [subscription.topic for subscription in self._inputs.images]
        with naming(topics[0]):
            image = self._decoders[0].grey(messages.image)
        right = depth = None
        if messages.partner is not None:
            with naming(topics[1]):
                if self._stereo:
                    right = self._right(messages, image)
                else:
                    depth = self._depth(messages.partner, image)
        return Frame(stamp, image, right, depth, self._inputs.range_at(stamp)), self._calibration(
            messages, size_of(image)
        )

    def _right(self, messages: FrameMessages, left: Array) -> Array:
        right = self._decoders[1].grey(messages.partner)
        if right.shape != left.shape:
            raise InputError(
                "its size is {}x{}, but the left one's is {}x{}; set both cameras alike".format(
                    *size_of(right), *size_of(left)
                )
            )
        skew_ms = abs(stamp_ns(messages.partner) - stamp_ns(messages.image)) / 1e6
        if skew_ms > HARMFUL_SKEW_MS:
            self._diagnostics.warn(
                f"stereo skew of {skew_ms:.1f} ms between the left and right stamps, which makes depth wrong "
                "while the camera moves; trigger both cameras together"
            )
        return right

    def _depth(self, message: Any, image: Array) -> Array:
        depth = decode_depth(message, self._unpack)
        check_depth(depth, size_of(image), getattr(message, "encoding", None) or message.format)
        return cv2.resize(depth, size_of(image), interpolation=cv2.INTER_NEAREST) if depth.size > image.size else depth

    def _calibration(self, messages: FrameMessages, size: tuple[int, int]) -> Rig:
        subscriptions = self._inputs.infos
        infos = [subscription.latest for subscription in subscriptions]
        key = size, *map(calibration_key, infos)
        if self._rig is None or key != self._key:
            try:
                with naming(" and ".join(subscription.topic for subscription in subscriptions)):
                    rig = self._new_rig(messages, infos, size)
            except InputError as error:
                raise NotReady(str(error)) from None  # a matching camera_info, or the baseline's TF, may be on its way
            self._key, self._rig = key, self._rig if self._rig and _alike(rig, self._rig) else rig
        return self._rig

    def _new_rig(self, messages: FrameMessages, infos: list[Any], size: tuple[int, int]) -> Rig:
        topic = self._inputs.images[0].topic
        if self._rectified and any(infos[0].d) and "raw" in topic and "rect" not in topic:
            self._diagnostics.warn(
                f"{topic} looks like raw images from a distorting lens, but rectified is true; "
                "set rectified to false, or use the rectified topic"
            )
        if not self._stereo:
            return Rig(camera_from_info(infos[0], self._rectified, size))
        right_frame = self.optical_frame(messages.partner or infos[1], 1)
        right_from_left = self._tf_buffer.lookup(right_frame, self.optical_frame(messages.image))
        return rig_from_infos(infos[0], infos[1], self._rectified, right_from_left, size)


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
