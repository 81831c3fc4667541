import numpy as np
import pytest

from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import euler_from_matrix, matrix_from_euler, matrix_from_quaternion
from vo_ros.messages.px4 import vehicle_odometry_fields


def fields_at(roll, pitch, yaw):
    pose = make_pose(matrix_from_euler(np.array([roll, pitch, yaw])), np.array([1.0, 2, 3]))
    covariance = np.diag(np.arange(1.0, 7))
    return vehicle_odometry_fields(1_500_000_999, pose, covariance, np.arange(1.0, 7), 10 * covariance, 257)


def test_left_and_up_become_right_and_down():
    fields = fields_at(0.1, 0.2, 0.3)
    assert fields["position"].tolist() == fields["velocity"].tolist() == [1, -2, -3]
    assert fields["angular_velocity"].tolist() == [4, -5, -6]
    w, *xyz = fields["q"]
    np.testing.assert_allclose(euler_from_matrix(matrix_from_quaternion([*xyz, w])), [0.1, -0.2, -0.3], atol=1e-6)
    assert (fields["timestamp_sample"], fields["reset_counter"]) == (1_500_000, 1)


def test_the_orientations_variance_is_about_the_bodys_axes():
    fields = fields_at(0, 0, np.pi / 2)
    assert fields["position_variance"].tolist() == [1, 2, 3] and fields["velocity_variance"].tolist() == [10, 20, 30]
    assert fields["orientation_variance"] == pytest.approx([5, 4, 6])


def test_the_fields_survive_the_real_message():
    kind = pytest.importorskip("px4_msgs.msg", reason="needs px4_msgs").VehicleOdometry
    from rclpy.serialization import deserialize_message, serialize_message

    fields = fields_at(0.1, 0.2, 0.3)
    message = deserialize_message(serialize_message(kind(**fields)), kind)
    assert (message.pose_frame, message.velocity_frame) == (kind.POSE_FRAME_FRD, kind.VELOCITY_FRAME_BODY_FRD)
    assert set(kind.get_fields_and_field_types()) - set(fields) == {"timestamp", "quality"}
    for name, value in fields.items():
        np.testing.assert_array_equal(getattr(message, name), value)
