"""A frame's messages as a frame with its rig, with the faults that real drivers have named."""

from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Rig
from vo_ros.messages.camera_info import calibration_key, camera_from_info, rig_from_infos
from vo_ros.messages.codecs import size_of
from vo_ros.messages.grey_window import GreyWindow
from vo_ros.messages.images import decode_grey
from vo_ros.messages.names import OPTICAL_FRAME
from vo_ros.messages.setup_faults import calibrated_size, skew_fault, whole_sensor
from vo_ros.messages.split import check_one_view, split_views
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.inputs.depth_input import DepthInput
from vo_ros.nodes.odometry.inputs.synchronizer import FrameMessages, Synchronizer
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics, NotReady
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.odometry.frame import Frame
from vo_ros.odometry.health.intrinsics import intrinsics_fault


class FrameDecoder:
    """Decodes frames, and follows the calibration as it changes."""

    def __init__(
        self, inputs: Synchronizer, tf_buffer: TfBuffer, diagnostics: Diagnostics, runtime: Runtime, settings: Settings
    ) -> None:
        self._inputs, self._tf_buffer, self._diagnostics = inputs, tf_buffer, diagnostics
        self._rectified, self._split = settings.rectified, settings.split
        self._unpack, self._window = runtime.unpack, GreyWindow()
        self._stereo = len(inputs.infos) == 2
        self._depth = None
        if inputs.depth_info is not None:
            self._depth = DepthInput(inputs.images[1].topic, inputs.depth_info, tf_buffer, diagnostics, runtime)
        self._key: object = None
        #: The image size and the camera_info messages that the rig was last checked against.
        self._size, self._infos = (0, 0), list[Any]()
        self._rig: Rig | None = None
        self._faults: list[str] = []

    def optical_frame(self, message: Any, camera: int = 0) -> str:
        """Return the TF frame of an image from the left (0) or right (1) camera."""
        info = self._inputs.infos[camera].latest
        return str(message.header.frame_id or (info and info.header.frame_id) or OPTICAL_FRAME).lstrip("/")

    def read(self, messages: FrameMessages) -> tuple[Frame, Rig]:
        """Return a frame and its rig, which stays the same object until the calibration really changes."""
        for subscription in self._inputs.infos:
            if subscription.latest is None:
                raise NotReady(f"images arrive, but no calibration on {subscription.topic}")
        stamp, views, depth = stamp_ns(messages.image), self._views(messages), None
        rig = self._calibration(messages, size_of(views[0]))
        for fault in self._faults:
            self._diagnostics.warn(fault)
        if self._depth is not None:
            registered = self._depth.registers
            with naming(self._inputs.images[1].topic):
                depth = self._depth.read(messages.partner, rig.camera, self.optical_frame(messages.image))
            if self._depth.registers != registered:  # a map made of the other depth is of no use
                rig = self._rig = replace(rig)
        image, *right = self._window(*views)
        return Frame(stamp, image, right[0] if right else None, depth, self._inputs.range_at(stamp)), rig

    def _views(self, messages: FrameMessages) -> list[Array]:
        """The main image and any right one, in grey of the camera's own bits."""
        with naming(self._inputs.images[0].topic):
            views = split_views(decode_grey(messages.image, self._unpack), self._split)[: 1 + self._stereo]
        if self._stereo and messages.partner is not None:
            with naming(self._inputs.images[1].topic):
                views.append(self._right(messages, views[0]))
        return views

    def _right(self, messages: FrameMessages, left: Array) -> Array:
        right = decode_grey(messages.partner, self._unpack)
        if right.shape != left.shape:
            raise InputError(
                "its size is {}x{}, but the left one's is {}x{}; set both cameras alike".format(
                    *size_of(right), *size_of(left)
                )
            )
        if fault := skew_fault(stamp_ns(messages.image), stamp_ns(messages.partner)):
            self._diagnostics.warn(fault)
        return right

    def _calibration(self, messages: FrameMessages, size: tuple[int, int]) -> Rig:
        subscriptions = self._inputs.infos
        infos = [subscription.latest for subscription in subscriptions]
        if self._rig is not None and size == self._size and all(map(is_, infos, self._infos)):
            return self._rig
        key = size, *map(calibration_key, infos)
        if self._rig is None or key != self._key:
            try:
                with naming(" and ".join(subscription.topic for subscription in subscriptions)):
                    rig = self._new_rig(messages, infos, size)
            except InputError as error:
                raise NotReady(str(error)) from None  # a matching camera_info, or the baseline's TF, may be on its way
            self._key, self._rig = key, self._rig if self._rig and _alike(rig, self._rig) else rig
            self._faults = [
                f"{subscription.topic}: {fault}"
                for subscription, info, camera in zip(subscriptions, infos, (rig.camera, rig.right), strict=False)
                if camera is not None and (fault := intrinsics_fault(whole_sensor(info, camera)))
            ]
        self._size, self._infos = size, infos
        return self._rig

    def _new_rig(self, messages: FrameMessages, infos: list[Any], size: tuple[int, int]) -> Rig:
        topic = self._inputs.images[0].topic
        if self._rectified and any(infos[0].d) and "raw" in topic and "rect" not in topic:
            self._diagnostics.warn(
                f"{topic} looks like raw images from a distorting lens, but rectified is true; "
                "set rectified to false, or use the rectified topic"
            )
        if self._split == "none":
            check_one_view(size, calibrated_size(infos[0]), "split:=")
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
