"""The depth network of a live node."""

from collections import deque
from typing import Any

from vo_ros.arrays import Array
from vo_ros.messages.images import decode_colour
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.side_process import SideProcess
from vo_ros.odometry.learned.prediction import NetworkOutput
from vo_ros.recordings.depth_network import DepthNetwork


class LiveNetwork:
    """A `DepthSource` that never waits, and skips images while it is busy."""

    def __init__(self, path: str, diagnostics: Diagnostics) -> None:
        DepthNetwork(path)  # refuse a wrong file now, not at the first frame
        self._path, self._diagnostics = path, diagnostics
        #: The message of the frame that is being tracked, which may have the colour that the frame lacks.
        self.message: Any = None
        self._ready: deque[NetworkOutput] = deque(maxlen=1)
        self._process = SideProcess(
            "vo_ros.nodes.odometry.dense.network_process",
            self._take,
            lambda: diagnostics.warn("the depth model has stopped, and the odometry goes on without; please report it"),
        )

    def request(self, stamp_ns: int, image: Array) -> None:
        """See `DepthSource`."""
        message = self.message

        def make_request() -> tuple[str, int, Array]:
            colour = decode_colour(message)
            return self._path, stamp_ns, colour if colour is not None and colour.shape[:2] == image.shape else image

        self._process.offer(make_request)

    def collect(self) -> NetworkOutput | None:
        """See `DepthSource`."""
        return self._ready.pop() if self._ready else None

    def close(self) -> None:
        """End the network's process."""
        self._process.close()

    def _take(self, reply: NetworkOutput | str) -> None:
        if isinstance(reply, str):
            self._diagnostics.warn(reply)
        else:
            self._ready.append(reply)
