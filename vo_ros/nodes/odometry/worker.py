"""The thread that tracks, behind a slot in which the newest frame wins."""

import threading
import time
from collections.abc import Callable

from vo_ros.nodes.odometry.inputs.synchronizer import FrameMessages
from vo_ros.nodes.odometry.outputs.diagnostics import NotReady

#: How long a fault that may mend by itself goes unreported, and how often its frame is tried again meanwhile.
_PATIENCE_S, _RETRY_S = 1.5, 0.01
#: `rest` also runs this often while no frames come.
_IDLE_S = 0.3


class Worker:
    """Keeps tracking off the executor's thread, so that messages are taken as they come and none goes stale."""

    def __init__(
        self,
        track: Callable[[FrameMessages], None],
        finish: Callable[[FrameMessages, Exception | None], None],
        rest: Callable[[], None],
    ) -> None:
        """`finish` gets each frame that is done with, and its fault if any. `rest` runs whenever no frame waits."""
        self._track, self._finish, self._rest = track, finish, rest
        self._changed = threading.Condition()
        self._waiting: FrameMessages | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="tracking", daemon=True)
        self._thread.start()

    def offer(self, messages: FrameMessages) -> bool:
        """Make a frame the next to be tracked. Return whether it displaced another."""
        with self._changed:
            displaced, self._waiting = self._waiting is not None, messages
            self._changed.notify()
        return displaced

    def hurry(self) -> bool:
        """Whether a newer frame waits."""
        return self._waiting is not None or self._closed

    def close(self) -> None:
        """End the thread, after the frame in hand."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        kept: FrameMessages | None = None
        blocked_since: float | None = None
        while not self._closed:
            if not self.hurry():
                self._rest()
            with self._changed:
                self._changed.wait_for(self.hurry, _RETRY_S if kept else _IDLE_S)
                messages, kept, self._waiting = self._waiting or kept, None, None
            if messages is None:
                continue
            fault: Exception | None = None
            try:
                self._track(messages)
                blocked_since = None
            except NotReady as error:
                blocked_since, fault = blocked_since or time.monotonic(), error
                if time.monotonic() - blocked_since < _PATIENCE_S:
                    kept = messages
                    continue
            except Exception as error:  # whatever one frame holds, the node lives on
                fault = error
            self._finish(messages, fault)
