"""A node whose executor wakes quickly."""

from typing import Any

from rclpy.node import Node

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


class LightNode(Node):
    """A node without rclpy's default QoS event handlers.

    They double the cost of every wake of the executor, and warn of mismatches that `Subscription` is about to mend.
    """

    def __init__(self, name: str) -> None:
        #: The subscriptions that do not wake `executor.serve`, as their owners take the messages when they need them.
        self.polled: set[Any] = set()
        super().__init__(name)

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        options.setdefault("event_callbacks", SubscriptionEventCallbacks(use_default_callbacks=False))
        return super().create_subscription(*arguments, **options)
