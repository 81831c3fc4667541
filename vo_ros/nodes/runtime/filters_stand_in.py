"""The part of message_filters that the nodes use, under its names."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from vo_ros.messages.transforms import stamp_ns


class SimpleFilter:
    """Hands messages to its callbacks."""

    def __init__(self) -> None:
        self._callbacks: list[Callable[..., None]] = []

    def registerCallback(self, callback: Callable[..., None]) -> None:
        self._callbacks.append(callback)

    def signalMessage(self, *messages: Any) -> None:
        for callback in self._callbacks:
            callback(*messages)


class Subscriber(SimpleFilter):
    """A topic as a filter."""

    def __init__(self, node: Any, kind: type, topic: str, **options: Any) -> None:
        super().__init__()
        self.sub = node.create_subscription(kind, topic, self.signalMessage, **options)


class TimeSynchronizer(SimpleFilter):
    """Signals one message of each source when their stamps are equal."""

    def __init__(self, sources: Sequence[SimpleFilter], queue_size: int) -> None:
        super().__init__()
        self._size = queue_size
        self._waiting: list[dict[int, Any]] = [{} for _ in sources]
        for source, waiting in zip(sources, self._waiting, strict=True):
            source.registerCallback(partial(self._add, waiting))

    def _add(self, waiting: dict[int, Any], message: Any) -> None:
        stamp = stamp_ns(message)
        waiting[stamp] = message
        if all(stamp in each for each in self._waiting):
            self.signalMessage(*(each.pop(stamp) for each in self._waiting))
        elif len(waiting) > self._size:
            del waiting[next(iter(waiting))]
