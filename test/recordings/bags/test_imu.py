import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sample_files import STEREO, image

from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.frame import Frame
from vo_ros.recordings.bags.reader import Bag
from vo_ros.recordings.bags.writer import write_bag
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.recording import Imu, Recording

STAMPS_NS = np.arange(-2, 40) * 5_000_000
RAMP = np.outer(STAMPS_NS / 1e9 + 1, [1, 2, 3])


def written(path, imu):
    frames = [Frame(index * 10**8, image(index), image(index + 9)) for index in range(3)]
    write_bag(Recording("sample", "memory", "stereo", STEREO, 3, lambda: iter(frames), imu=lambda: imu), frames, path)
    return path


def test_a_converted_bag_keeps_the_mount_the_time_offset_and_the_noise(tmp_path):
    mount, stated = se3_exp(np.arange(6) / 7), ImuCalibration(None, -0.03, 1e-4, 2e-3, None, 4e-3)
    recording = open_recording(written(tmp_path / "bag", Imu(STAMPS_NS, RAMP, -RAMP, mount, stated)))
    imu = recording.imu()
    assert recording.has_imu and imu.stated == stated and imu.stamps_ns.tolist() == STAMPS_NS[2:].tolist()
    np.testing.assert_allclose(imu.calibration.camera_from_imu, mount, atol=1e-12)
    assert not open_recording(written(tmp_path / "plain", None)).has_imu


def with_imus(folder, **topics):
    """A bag whose IMU is replaced by topics, each with a factor on the gyroscope, one on the rest, and a stride."""
    source, types = written(folder / "source", Imu(STAMPS_NS, RAMP, -RAMP)), get_typestore(Stores.ROS2_JAZZY)
    bag = Bag(source, sorted(source.glob("*.mcap")))
    with Writer(folder / "bag", version=8) as writer:
        for topic, (gyro, accel, stride) in (
            {each: (1, 1, 1) for each in bag.types if each != "/imu"} | topics
        ).items():
            name = topic if topic in bag.types else f"/{topic}"
            messages = [message for _, _, message in bag.messages([topic if topic in bag.types else "/imu"])][::stride]
            connection = writer.add_connection(name, messages[0].__msgtype__, typestore=types)
            for index, message in enumerate(messages):
                if topic in topics:
                    for vector, factor in ((message.angular_velocity, gyro), (message.linear_acceleration, accel)):
                        vector.x, vector.y, vector.z = factor * vector.x, factor * vector.y, factor * vector.z
                writer.write(connection, index, types.serialize_cdr(message, message.__msgtype__))
    return folder / "bag"


def test_a_gyroscope_and_an_accelerometer_on_topics_of_their_own_are_united(tmp_path):
    imu = open_recording(with_imus(tmp_path, accel=(0, 1, 3), gyro=(1, 0, 1))).imu()
    np.testing.assert_allclose(np.hstack([imu.angular_velocity, imu.acceleration]), np.hstack([RAMP, -RAMP])[2:])


@pytest.mark.parametrize(("topics", "factor"), [([], 2), (["/slow"], 3)])
def test_the_fastest_whole_imu_is_taken_unless_one_is_named(tmp_path, topics, factor):
    bag = with_imus(tmp_path, gyro=(1, 0, 1), slow=(3, 1, 4), whole=(2, 1, 2))
    assert open_recording(bag, topics=topics).imu().angular_velocity[0].tolist() == [factor, 2 * factor, 3 * factor]
