import threading
from contextlib import contextmanager

import pytest


@pytest.fixture
def node(runtime):
    from vo_ros.nodes.runtime.light_node import LightNode

    node = LightNode("served")
    yield node
    node.destroy_node()


@contextmanager
def serving(node):
    from vo_ros.nodes.runtime.executor import serve

    done = threading.Event()
    thread = threading.Thread(target=serve, args=(node, done.is_set))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_service_that_waits_holds_up_no_other_callback(bench, node):
    from rclpy.task import Future
    from std_srvs.srv import Trigger

    futures = []

    async def answer(_request, response):
        futures.append(Future(executor=node.executor))
        response.message = await futures[-1]
        return response

    node.create_service(Trigger, "slow", answer)
    node.create_timer(0.02, lambda: futures and futures.pop().set_result("from the timer"))
    with serving(node):
        assert bench.ask(Trigger, "slow").message == "from the timer"


def test_a_polled_subscription_keeps_its_messages_for_its_owner(bench, node, runtime):
    from rclpy.duration import Duration
    from std_msgs.msg import String

    from vo_ros.nodes.odometry.inputs.subscription import Subscription

    heard, publishers = [], [bench.create_publisher(String, topic, 5) for topic in ("polled", "waking")]
    polled, _ = (Subscription(node, runtime.filters, String, topic, heard.append) for topic in ("polled", "waking"))
    polled.set_polled(True)
    with serving(node):
        for publisher in publishers:
            bench.until(publisher.get_subscription_count)
            publisher.publish(String(data=publisher.topic_name))
            assert publisher.wait_for_all_acked(Duration(seconds=60))
        bench.until(lambda: heard)
    assert [[each.data for each in messages] for messages in (heard, polled.backlog())] == [["/waking"], ["/polled"]]
