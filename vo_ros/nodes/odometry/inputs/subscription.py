"""One subscription that follows its publishers' QoS, and can say why it is silent."""

import difflib
import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from vo_ros.nodes.odometry.inputs.readers import read_or_warn, reader_for

#: Deep enough to ride out a stall, shallow enough that a stale image is soon pushed out.
_DEPTH = 5
#: Listing the publishers is slow. While their number stays, it is done this often, and more so on a quiet topic.
_REVIEW_S, _QUIET_REVIEW_S = 5.0, 1.0


def type_name(kind: type) -> str:
    """Return a message class's name in the graph."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def topics_of(node: Any, *kinds: type) -> list[str]:
    """Return the topics of some types that have a publisher."""
    wanted = set(map(type_name, kinds))
    listed = node.get_topic_names_and_types()
    return [topic for topic, types in listed if wanted.intersection(types) and node.count_publishers(topic)]


class Subscription:
    """A topic whose messages arrive whatever the publisher's QoS.

    A best-effort subscription would match every publisher, but loses large images that a reliable one would get.
    """

    def __init__(
        self,
        node: Any,
        filters: Any,
        kind: type,
        topic: str,
        callback: Callable[[Any], None] = lambda message: None,
        qos: str = "auto",
        latched: bool = False,
        depth: int = _DEPTH,
    ) -> None:
        """`latched` also asks for the message from before the subscription, where the publishers keep it."""
        self._node, self._filters, self._name, self._callback = node, filters, topic, callback
        self._qos, self._latched, self._depth = qos, latched, depth
        self.kind, self.topic = kind, node.resolve_topic_name(topic)
        self._read = reader_for(kind)
        self.count = self._publisher_count = 0
        self.latest: Any = None
        self._heard = self._reviewed = -math.inf
        self._subscriber: Any = None
        self._polled = False
        self._offer: tuple[bool, bool] | None = None
        self.follow()

    def silent_s(self) -> float:
        """Return the seconds since the last message."""
        return time.monotonic() - self._heard

    def publishers(self) -> list[Any]:
        """Return the QoS profile of each publisher of the right type."""
        found = self._node.get_publishers_info_by_topic(self.topic)
        return [each.qos_profile for each in found if each.topic_type == type_name(self.kind)]

    def follow(self) -> None:
        """Subscribe anew if the publishers now call for another QoS."""
        before, self._publisher_count = self._publisher_count, self._node.count_publishers(self.topic)
        now, period_s = time.monotonic(), _QUIET_REVIEW_S if self.silent_s() > _QUIET_REVIEW_S else _REVIEW_S
        if self._offer is not None and before == self._publisher_count and now - self._reviewed < period_s:
            return
        offers, self._reviewed = self.publishers(), now
        reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
        durable = bool(offers) and all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
        offer = reliable if self._qos == "auto" else self._qos == "reliable", durable and self._latched
        if self._offer is not None and (offer == self._offer or not offers):
            return
        if self._subscriber is not None:
            self.set_polled(False)
            self._node.destroy_subscription(self._subscriber.sub)
        profile = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if offer[0] else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if offer[1] else DurabilityPolicy.VOLATILE,
        )
        self._offer = offer
        raw = self._read is not None
        self._subscriber = self._filters.Subscriber(self._node, self.kind, self._name, qos_profile=profile, raw=raw)
        self._subscriber.registerCallback(self._on_message)

    def set_polled(self, polled: bool) -> None:
        """Choose whether messages wait for `backlog`, or each wakes the executor. For the executor's thread."""
        if polled:
            self._node.polled.add(self._subscriber.sub)
            self._polled = True
        elif self._polled:
            self._node.polled.discard(self._subscriber.sub)
            self._polled = False

    def backlog(self) -> list[Any]:
        """Take the messages that wait in the queue, which then do not reach the callback. For the executor's thread.

        The executor takes one for each wake, and on a busy computer wakes less often than a fast sensor publishes.
        """
        handle, raw = self._subscriber.sub.handle, self._read is not None
        messages = []
        for _ in range(self._depth):
            if (taken := handle.take_message(self.kind, raw)) is None:
                break
            if self._accept(taken[0]):
                messages.append(self.latest)
        return messages

    def explain(self, similar_kinds: tuple[type, ...], taken: set[str]) -> str:
        """Say why nothing arrives, with the topics of `similar_kinds` that exist and are not `taken`."""
        offers = self.publishers()
        if not offers:
            cause = f"nothing publishes {type_name(self.kind)} there"
        elif self._qos == "reliable" and any(qos.reliability != ReliabilityPolicy.RELIABLE for qos in offers):
            cause = "its publisher is best-effort; set qos to auto"
        else:
            cause = "its publisher sends nothing, or the network drops it"
        others = [topic for topic in topics_of(self._node, *similar_kinds) if topic not in taken]
        similar = difflib.get_close_matches(self.topic, others, n=5, cutoff=0)
        since = f" for {self.silent_s():.0f} s" if self.count else ""
        hint = f" (similar topics: {', '.join(similar)})" if similar else ""
        return f"no messages on {self.topic}{since}: {cause}{hint}"

    def _on_message(self, message: Any) -> None:
        if self._accept(message):
            self._callback(self.latest)

    def _accept(self, message: Any) -> bool:
        """Make a message, as rclpy hands it over, the latest. Return whether it could be read."""
        if self._read is not None:
            message = read_or_warn(self._read, message, self.topic, self._node.get_logger())
        if message is not None:
            self.count, self.latest, self._heard = self.count + 1, message, time.monotonic()
        return message is not None
