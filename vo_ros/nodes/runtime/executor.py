"""An executor for a node that has only subscriptions, timers and services.

rclpy's own builds a wait set, a timer and a task for every message, which costs more than tracking a frame.
"""

import inspect
from collections.abc import Callable, Coroutine
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

#: The longest sleep, after which the caller's condition is looked at.
_WAIT_NS = 500_000_000


def serve(node: Any, until: Callable[[], bool]) -> None:
    """Run a `LightNode`'s callbacks on this thread, which alone may add and destroy its subscriptions.

    A service's callback may be a coroutine that awaits rclpy's futures. It is resumed at each wake until it answers.
    """
    waiter = None
    calls: list[Coroutine[Any, Any, None]] = []
    while not until():
        entities = list(node.subscriptions), list(node.timers), list(node.services)
        if waiter is None or waiter.entities != entities:
            waiter = _Waiter(node, entities)
        calls = [call for call in calls + waiter.run_once() if _resume(call)]


def _resume(call: Coroutine[Any, Any, None]) -> bool:
    """Return whether it still waits."""
    try:
        call.send(None)
    except StopIteration:
        return False
    return True


async def _answer(service: Any, request: Any, header: Any) -> None:
    response = service.callback(request, service.srv_type.Response())
    service.send_response(await response if inspect.isawaitable(response) else response, header)


class _Waiter:
    """A wait set that is kept for as long as the node's subscriptions, timers and services stay."""

    def __init__(self, node: Any, entities: tuple[list[Any], list[Any], list[Any]]) -> None:
        self._node, self.entities = node, entities
        self._subscriptions, self._timers, self._services = (
            {each.handle.pointer: each for each in kind} for kind in entities
        )
        subscriptions, timers, services = map(len, entities)
        self._set = rclpy_implementation.WaitSet(subscriptions, 0, timers, 0, services, 0, node.context.handle)

    def run_once(self) -> list[Coroutine[Any, Any, None]]:
        """Wait, run the subscriptions and timers that are ready, and return the new calls of services."""
        self._wait()
        ready = self._set.get_ready_entities
        for subscription in filter(None, map(self._subscriptions.get, ready("subscription"))):
            # An earlier callback may have destroyed it, or emptied its queue.
            if subscription in self._node.subscriptions:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is not None:
                    subscription.callback(taken[0])
        calls = []
        for service in filter(None, map(self._services.get, ready("service"))):
            request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
            if header is not None:
                calls.append(_answer(service, request, header))
        for timer in filter(None, map(self._timers.get, ready("timer"))):
            if timer.handle.is_timer_ready():  # rcl also reports a cancelled one
                timer.handle.call_timer()
                timer.callback()
        return calls

    def _wait(self) -> None:
        wait_set, (subscriptions, timers, services) = self._set, self.entities
        wait_set.clear_entities()
        for subscription in subscriptions:
            if subscription not in self._node.polled:
                wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(_WAIT_NS)
