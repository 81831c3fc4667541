"""Serialised messages as rclpy makes them, and broken ones."""

import numpy as np


def test_a_camera_info_is_parsed_again_only_when_more_than_its_stamp_changes(runtime, scene):
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import CameraInfo

    from vo_ros.messages.camera_info import info_fields
    from vo_ros.nodes.odometry.inputs.readers import reader_for
    from vo_ros.nodes.runtime.rclpy_messages import header, info_message

    read, (left, right) = reader_for(CameraInfo), info_fields(scene("stereo")[0].rig)
    data = serialize_message(info_message(header(1, "eye"), left))
    first = read(data)
    assert read(data[:4] + bytes(range(8)) + data[12:]) is first
    assert read(serialize_message(info_message(header(1, "eye"), right))).p[3] == right["p"][3] != first.p[3]


def test_a_broken_message_is_named_and_the_next_is_taken(bench, runtime, capfd):
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import Image

    from vo_ros.nodes.odometry.inputs.subscription import Subscription
    from vo_ros.nodes.runtime.rclpy_messages import header, image_message

    pixels, heard = np.arange(64, dtype=np.uint8).reshape(8, 8), []
    publisher = bench.create_publisher(Image, "eye", 5)
    Subscription(bench, runtime.filters, Image, "eye", heard.append)
    bench.until(publisher.get_subscription_count)
    data = serialize_message(image_message(header(1, "eye"), pixels))
    publisher.publish(data[:24])
    publisher.publish(data)
    (message,) = bench.until(lambda: heard)
    assert np.array_equal(runtime.unpack(message), pixels)
    assert "/eye: a message is skipped, as it is truncated" in capfd.readouterr().err
