"""An executor for a node that has only subscriptions, timers and services, with plain functions as callbacks.

rclpy's own builds a wait set, a timer and a task for every message, which costs more than tracking a frame.
"""

from collections.abc import Callable
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

#: The longest sleep, after which the caller's condition is looked at.
_WAIT_NS = 500_000_000


def serve(node: Any, until: Callable[[], bool]) -> None:
    """Run a `LightNode`'s callbacks on this thread, which alone may add and destroy its subscriptions."""
    wait_set: Any = None
    room = 0, 0, 0
    while not until():
        subscriptions = [each for each in node.subscriptions if each not in node.polled]
        timers, services = list(node.timers), list(node.services)
        sizes = len(subscriptions), len(timers), len(services)
        if any(size > most for size, most in zip(sizes, room, strict=True)):
            room = max(sizes[0], room[0]), sizes[1], sizes[2]
            wait_set = rclpy_implementation.WaitSet(room[0], 0, room[1], 0, room[2], 0, node.context.handle)
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(_WAIT_NS)
        _run(node, _ready(wait_set, "subscription", subscriptions), _ready(wait_set, "service", services), timers)


def _ready(wait_set: Any, kind: str, entities: list[Any]) -> list[Any]:
    pointers = wait_set.get_ready_entities(kind)
    return [each for each in entities if each.handle.pointer in pointers] if any(pointers) else []


def _run(node: Any, subscriptions: list[Any], services: list[Any], timers: list[Any]) -> None:
    for subscription in subscriptions:
        # An earlier callback may have destroyed it, or emptied its queue.
        if subscription in node.subscriptions:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is not None:
                subscription.callback(taken[0])
    for service in services:
        request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
        if header is not None:
            service.send_response(service.callback(request, service.srv_type.Response()), header)
    for timer in timers:
        if timer.handle.is_timer_ready():
            timer.handle.call_timer()
            timer.callback()
