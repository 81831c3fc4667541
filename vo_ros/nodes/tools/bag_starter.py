"""Resume a paused `ros2 bag play` once a topic has a subscriber, since it waits for none by itself."""

import sys

from vo_ros.nodes.runtime.context import RosContext

#: As in the player: Fast DDS can take this long to tell every process of every other.
_DISCOVERY_S = 3.0
#: An answer is lost if the server has not yet matched the client, so the request is repeated.
_ANSWER_S = 2.0


def resume_when_heard(topic: str) -> None:
    """Return once the player has resumed, or on Ctrl-C or SIGTERM."""
    with RosContext() as ros:
        from rclpy.node import Node
        from rosbag2_interfaces.srv import Resume

        ros.add(node := Node("bag_starter"))
        client = node.create_client(Resume, "/rosbag2_player/resume")
        ros.spin(until=lambda: node.count_subscribers(topic) and client.service_is_ready())
        ros.spin(_DISCOVERY_S)
        while not ros.stopping() and not ros.spin(_ANSWER_S, client.call_async(Resume.Request()).done):
            pass


if __name__ == "__main__":
    resume_when_heard(sys.argv[1])
