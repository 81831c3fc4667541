"""Our CDR against that of rosbags, which shares no code with it."""

import numpy as np
import pytest
from rosbags.typesys import Stores

from vo_ros.errors import InputError
from vo_ros.geometry.pose import se3_exp
from vo_ros.messages import cdr
from vo_ros.messages.images import image_fields, unpack_image
from vo_ros.messages.imu import readings
from vo_ros.messages.transforms import pose_from_message, stamp_ns
from vo_ros.recordings.bags.reader import typestore

STORE = typestore(Stores.ROS2_HUMBLE)
STAMP_NS = 1_700_000_000_123_456_789
POSE = se3_exp(np.array([1.0, -2, 3, 0.4, -2.0, 0.6]))
#: Every length modulo eight, as the padding after a name depends on it.
any_name = pytest.mark.parametrize("name", [*("f" * length for length in range(8)), "cam\u00e9ra"])


def make(kind, *values, **fields):
    return STORE.types[kind.replace("/", "/msg/")](*values, **fields)


def header(name):
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(STAMP_NS, 10**9)), name)


def serialised(message, **options):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__, **options))


def image(name, pixels, **options):
    return serialised(make("sensor_msgs/Image", header(name), **image_fields(pixels)), **options)


def imu(name):
    turn, force = make("geometry_msgs/Vector3", 1, 2, 3), make("geometry_msgs/Vector3", 4, 5, 6)
    orientation, doubt = make("geometry_msgs/Quaternion", 7, 7, 7, 7), np.full(9, 8.0)
    return serialised(make("sensor_msgs/Imu", header(name), orientation, doubt, turn, doubt, force, doubt))


@any_name
@pytest.mark.parametrize(("shape", "kind"), [((5, 7), "u1"), ((5, 7, 3), "u1"), ((5, 7), "u2"), ((5, 7), "f4")])
def test_pixels_are_viewed_in_place(name, shape, kind):
    pixels = np.arange(np.prod(shape)).astype(kind).reshape(shape)
    data = image(name, pixels)
    message = cdr.read_image(data)
    assert (stamp_ns(message), message.header.frame_id) == (STAMP_NS, name)
    found = unpack_image(message)
    assert np.array_equal(found, pixels) and np.shares_memory(found, np.frombuffer(data, np.uint8))


@pytest.mark.parametrize("encoding", ["rgb8", "mono8", "mono16", "8UC1xyz"])
def test_the_flag_after_an_encoding_of_any_length_is_found(encoding):
    data = serialised(make("sensor_msgs/Image", header("a"), 1, 2, encoding, 1, 3, np.arange(3, dtype=np.uint8)))
    assert cdr.read_image(data)[1:] == (1, 2, encoding, 1, 3, b"\0\1\2")


def test_an_image_that_is_cut_anywhere_is_refused():
    data = image("camera", np.zeros((4, 4), np.uint8))
    assert [cdr.read_image(data[:end]) for end in range(len(data) - 16)] == [None] * (len(data) - 16)
    for end in range(len(data) - 16, len(data)):
        with pytest.raises(InputError, match="truncated"):
            unpack_image(cdr.read_image(data[:end]))


def test_big_endian_is_left_to_another_reader():
    assert cdr.read_image(image("camera", np.zeros((4, 4), np.uint8), little_endian=False)) is None


@any_name
def test_an_imu_is_read_unless_it_is_cut_short(name):
    message = cdr.read_imu(imu(name))
    assert (stamp_ns(message), message.header.frame_id, readings(message)) == (STAMP_NS, name, (1, 2, 3, 4, 5, 6))
    assert cdr.read_imu(imu(name)[:-1]) is None


@any_name
def test_odometry_is_written(name):
    covariances, twist = np.arange(72.0).reshape(2, 6, 6), np.arange(6.0)
    data = cdr.odometry_bytes(STAMP_NS, name, name[:3], POSE, covariances[0].T, twist, covariances[1])
    message = STORE.deserialize_cdr(data, "nav_msgs/msg/Odometry")
    assert (stamp_ns(message), message.header.frame_id, message.child_frame_id) == (STAMP_NS, name, name[:3])
    assert np.allclose(pose_from_message(message.pose.pose), POSE)
    assert (message.twist.twist.linear.y, message.twist.twist.angular.z) == (1, 5)
    assert np.array_equal(message.pose.covariance, covariances[0].T.ravel())
    assert np.array_equal(message.twist.covariance, covariances[1].ravel())
    assert data == serialised(message)


@any_name
def test_transforms_and_headers_are_written(name):
    links = [("odom", name, POSE), (name, "odom", POSE @ POSE)]
    message = STORE.deserialize_cdr(cdr.transforms_bytes(STAMP_NS, links), "tf2_msgs/msg/TFMessage")
    for link, (parent, child, pose) in zip(message.transforms, links, strict=True):
        assert (stamp_ns(link), link.header.frame_id, link.child_frame_id) == (STAMP_NS, parent, child)
        assert np.allclose(pose_from_message(link.transform), pose)
    assert cdr.header_bytes(header(name).stamp, name) == serialised(header(name))
