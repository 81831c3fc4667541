"""What the node says about itself: calm log lines, and /diagnostics."""

import math
import threading
import time
from collections import deque
from statistics import median
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from vo_ros.errors import InputError
from vo_ros.odometry.frame import Estimate
from vo_ros.report.warnings import kind_of

#: A warning is repeated this seldom, and shown in the diagnostics for this long after its cause was last seen.
_REPEAT_S, _SHOWN_S = 15.0, 3.0
_PERIOD_S = 1.0
#: Bounds the log and the diagnostics, even against a publisher whose every message is wrong in a new way.
_MOST_KINDS = 12
_NOT_LOCALIZED = "not localised in the map, so there is no map -> odom; go to a mapped place, or send initialpose"
_LEVELS = {"tracking": DiagnosticStatus.OK, "lost": DiagnosticStatus.ERROR}


class NotReady(InputError):
    """A fault that a message on its way may still mend, so the frame is kept for a moment before it is reported."""


class Diagnostics:
    """The node's state and counters. Any thread may call it."""

    def __init__(self, node: Any, mode: str) -> None:
        self._node, self._mode, self._lock = node, mode, threading.RLock()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._state, self._reason = "waiting", "no frame has arrived yet"
        self._metric, self._resets, self._inliers = False, 0, 0
        self._frames = self._dropped = self._loops = self._listeners = 0
        self._timings: deque[tuple[float, float]] = deque(maxlen=31)
        self._logged: dict[str, float] = {}
        #: The latest warning of each kind, and when it was given.
        self._warnings: dict[str, tuple[str, float]] = {}
        self._published = -math.inf
        #: None unless a map is loaded or saved.
        self._localized: bool | None = None

    def warn(self, text: str) -> None:
        """Log a warning, unless one that differs only in its numbers was logged a short while ago."""
        kind, now = kind_of(text), time.monotonic()
        with self._lock:
            self._warnings[kind] = text, now
            if len(self._warnings) > _MOST_KINDS:
                del self._warnings[min(self._warnings, key=lambda each: self._warnings[each][1])]
            self._logged = {each: when for each, when in self._logged.items() if now - when < _REPEAT_S}
            if kind not in self._logged and len(self._logged) < _MOST_KINDS:
                self._logged[kind] = now
                self._node.get_logger().warning(text)

    def set_state(self, state: str, reason: str) -> None:
        """Take a state, and publish it at once if it is new."""
        with self._lock:
            changed, self._state, self._reason = state != self._state, state, reason
            if changed:
                self._publish()
                if state != "waiting" and self._is_news(state):
                    self._node.get_logger().info(f"{state}: {reason}" if reason else state)

    def count_frame(self, estimate: Estimate, earlier_resets: int, latency_s: float, core_s: float) -> None:
        """Take a frame's outcome. `latency_s` runs from its arrival to its odometry, and includes `core_s`."""
        with self._lock:
            before = self._state, self._metric, self._resets
            self._metric, self._resets = estimate.metric, earlier_resets + estimate.resets
            self._inliers, self._frames = estimate.inliers, self._frames + 1
            self._timings.append((latency_s, core_s))
            self.set_state(estimate.state, estimate.reason)
            if before[0] == self._state and before[1:] != (self._metric, self._resets):
                self._publish()

    def count_drop(self) -> None:
        """Note a frame that a newer one displaced."""
        with self._lock:
            self._dropped += 1

    def count_loops(self, count: int) -> None:
        """Take how many loops have been closed."""
        self._loops = count

    def set_localized(self, localized: bool) -> None:
        """Take whether the robot's place in a saved map is known, and publish at once if that is new."""
        with self._lock:
            before, self._localized = self._localized, localized
            if before not in (None, localized):
                self._publish()
                if self._is_news(text := "localised in the map" if localized else _NOT_LOCALIZED):
                    self._node.get_logger().info(text)

    def tick(self) -> None:
        """Publish if a period has passed, or somebody new listens."""
        with self._lock:
            before, self._listeners = self._listeners, self._publisher.get_subscription_count()
            if self._listeners > before or time.monotonic() - self._published >= 0.95 * _PERIOD_S:
                self._publish()

    def _is_news(self, state: str) -> bool:
        """Tracking that flickers is logged once a second at most."""
        now = time.monotonic()
        news = now - self._logged.get(state, -math.inf) > _PERIOD_S
        if news:
            self._logged[state] = now
        return news

    def _publish(self) -> None:
        self._published = time.monotonic()
        warning = " | ".join(text for text, when in self._warnings.values() if self._published - when < _SHOWN_S)
        if self._localized is False:
            warning = " | ".join(filter(None, (_NOT_LOCALIZED, warning)))
        latency_s, core_s = map(median, zip(*self._timings or [(0.0, 0.0)], strict=True))
        values = {
            "state": self._state,
            "reason": self._reason,
            "warning": warning,
            "metric": str(self._metric).lower(),
            "resets": self._resets,
            "inliers": self._inliers,
            "loops": self._loops,
            "frames": self._frames,
            "dropped_frames": self._dropped,
            "latency_ms": f"{latency_s * 1e3:.2f}",
            "core_ms": f"{core_s * 1e3:.2f}",
        }
        if self._localized is not None:
            values["localized"] = str(self._localized).lower()
        level = _LEVELS.get(self._state, DiagnosticStatus.WARN)
        status = DiagnosticStatus(
            level=max(level, DiagnosticStatus.WARN) if warning else level,
            name=self._node.get_fully_qualified_name(),
            message=": ".join(filter(None, (self._state, self._reason or warning))),
            hardware_id=f"{self._mode} camera",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
