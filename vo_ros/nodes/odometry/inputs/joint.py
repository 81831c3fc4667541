"""The transform between two of the robot's frames at an image's stamp, as for a pan head or a gimbal."""

import numpy as np

from vo_ros.arrays import Array
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics

#: A frame waits this long for TF to reach its stamp, unless TF is so far behind that it has stopped.
_WAIT_S, _STOPPED_NS = 0.25, 500_000_000


class Joint:
    """Reads one transform for frame after frame. One that has never moved is not waited for, however old it is."""

    def __init__(self, tf_buffer: TfBuffer, diagnostics: Diagnostics, target: str, source: str) -> None:
        self._tf_buffer, self._diagnostics, self._frames = tf_buffer, diagnostics, (target, source)
        self._latest: Array | None = None
        self._has_moved = False
        #: Whether the transform is the same at every stamp.
        self.static = True

    def at(self, stamp_ns: int) -> "Array | None":
        """Return `target_from_source` at a stamp or, where TF does not cover that, the latest. None if it has none."""
        latest, latest_ns = self._tf_buffer.stamped(*self._frames, 0)
        self.static = not latest_ns
        if latest is None or self.static:
            return latest
        moving = self._latest is not None and not np.allclose(latest, self._latest, rtol=0, atol=1e-6)
        self._latest, self._has_moved = latest, self._has_moved or moving
        if self._has_moved and 0 < stamp_ns - latest_ns < _STOPPED_NS:
            self._tf_buffer.wait_for(*self._frames, stamp_ns, _WAIT_S)
        pose, _ = self._tf_buffer.stamped(*self._frames, stamp_ns)
        if pose is None and moving:
            self._diagnostics.warn(
                "TF from {} to {} moves, but does not cover the image's stamp: ".format(*self._frames)
                + f"its latest is {abs(stamp_ns - latest_ns) / 1e9:.2f} s off, so the head's motion counts as the "
                "robot's; publish the joints promptly, stamped by the camera's clock"
            )
        return latest if pose is None else pose
