"""Live depth messages as metres in the colour camera's view."""

import time
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.messages.camera_info import calibration_key
from vo_ros.messages.depth import decode_depth, fit_depth
from vo_ros.messages.registration import DepthOrigin, Registration
from vo_ros.nodes.odometry.inputs.subscription import Subscription
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics, NotReady
from vo_ros.nodes.runtime.selection import Runtime

#: How long the first frame waits for a camera_info that has a publisher, and for TF to go with it.
_PATIENCE_S = 1.0


class DepthInput:
    """Decodes depth, and registers it as soon as its camera_info and TF allow."""

    def __init__(
        self, topic: str, info: Subscription, tf_buffer: TfBuffer, diagnostics: Diagnostics, runtime: Runtime
    ) -> None:
        self._topic, self._info, self._tf_buffer, self._diagnostics = topic, info, tf_buffer, diagnostics
        self._unpack = runtime.unpack
        self._registration: Registration | None = None
        self._key: object = None
        self._since = 0.0

    @property
    def registers(self) -> bool:
        """Whether the latest depth had to be registered."""
        return self._registration is not None and self._registration.active

    def read(self, message: Any, colour: Camera, colour_frame: str) -> Array:
        """Return a message's depth."""
        self._since = self._since or time.monotonic()
        registration = self._follow(str(message.header.frame_id).lstrip("/"), colour, colour_frame)
        if registration.warning:
            if not registration.active and time.monotonic() - self._since < _PATIENCE_S and self._info.publishers():
                raise NotReady(registration.warning)
            self._diagnostics.warn(registration.warning)
        depth = registration(decode_depth(message, self._unpack))
        return fit_depth(depth, (colour.width, colour.height), getattr(message, "encoding", None) or message.format)

    def _follow(self, frame: str, colour: Camera, colour_frame: str) -> Registration:
        info = self._info.latest
        pose = self._tf_buffer.lookup(colour_frame, frame) if frame not in ("", colour_frame) else None
        place = None if pose is None else (np.round(pose, 4) + 0.0).tobytes()
        key = colour, frame, colour_frame, place, info and (info.header.frame_id, calibration_key(info))
        if self._registration is None or key != self._key:
            origin = DepthOrigin(self._topic, frame, colour_frame, info, pose)
            self._registration, self._key = Registration(colour, origin), key
        return self._registration
