import struct

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores
from sample_files import CAMERA, image, numbers_in

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import make_pose, se3_exp, transform
from vo_ros.geometry.rotation import quaternion_from_matrix
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.images import image_fields
from vo_ros.recordings.bags.reader import typestore
from vo_ros.recordings.bags.registration import Registration
from vo_ros.recordings.layouts import open_recording

COLOUR = Camera(96, 64, 110.0, 110.0, 49.0, 30.0, distortion=(-0.05, 0.06, 0, 0, 0))
COLOUR_FROM_DEPTH = se3_exp(np.array([0.05, 0.01, 0.02, 0.01, -0.03, 0.02]))
#: Each stream's sensor, camera and `stream_from_depth`.
STREAMS = {
    "Depth_0": (0, CAMERA, np.eye(4)),
    "Infrared_1": (0, CAMERA, np.eye(4)),
    "Infrared_2": (0, CAMERA, make_pose(np.eye(3), np.array([-0.05, 0, 0]))),
    "Color_0": (1, COLOUR, COLOUR_FROM_DEPTH),
    "Gyro_0": (2, None, make_pose(np.eye(3), np.array([0.005, 0, 0.01]))),
    "Accel_0": (2, None, make_pose(np.eye(3), np.array([0.005, 0, 0.01]))),
}
#: A slanted wall, whose points p in the depth camera's frame have WALL @ p = 1.
WALL = np.array([0.3, 0.1, 0.8])
UNIT_M = 0.0001
both_forms = pytest.mark.parametrize("form", ["bag", "db3"])


def wall_depth(camera, camera_from_depth):
    rays = homogeneous(camera.normalize(np.indices((camera.height, camera.width), float)[::-1].reshape(2, -1).T))
    normal = camera_from_depth[:3, :3] @ WALL
    return ((1 + normal @ camera_from_depth[:3, 3]) / (rays @ normal)).reshape(camera.height, camera.width)


def record_sdk(folder, form, names, colour_late_ms=3, emitter=0.0):
    """Write three frames of some streams, 200 ms apart, as the SDK lays out a `.bag` or a `.db3`."""
    ros1 = form == "bag"
    store = typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    writer = rosbag1.Writer(folder / "walk.bag") if ros1 else rosbag2.Writer(folder / "walk", version=8)
    connections = {}

    def make(kind, *values, **fields):
        return store.types[kind.replace("/", "/msg/")](*values, **fields)

    def header(ms):
        return make("std_msgs/Header", *[0] * ros1, make("builtin_interfaces/Time", *divmod(ms * 10**6, 10**9)), "0")

    def write(topic, message, logged_ns=1, tail=b""):
        message = make("std_msgs/String", message) if isinstance(message, str) else message
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
        writer.write(connections[topic], logged_ns, bytes(data) + tail)

    def describe(stream, camera, pose):
        if ros1:
            turn = make("geometry_msgs/Quaternion", *quaternion_from_matrix(pose[:3, :3]))
            write(f"{stream}/tf/0", make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *pose[:3, 3]), turn))
        else:
            rotation, shift = (
                ",".join(f"{value:.6f}" for value in part.flat) for part in (pose[:3, :3].T, pose[:3, 3])
            )
            write(f"{stream}/tf/ref_0", f"rotation={rotation};translation={shift}")
        if camera and ros1:
            fields = {
                key.upper() if len(key) == 1 else key: value for key, value in info_fields(Rig(camera))[0].items()
            }
            fields |= {"R": np.zeros(9), "P": np.zeros(12), "distortion_model": "Inverse Brown Conrady"}
            roi = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
            write(f"{stream}/info/camera_info", make("sensor_msgs/CameraInfo", header(0), roi=roi, **fields))
        elif camera:
            text = (
                f"width=96;height=64;fx={camera.fx};ppx={camera.cx};fy={camera.fy};ppy={camera.cy};model=Brown Conrady"
            )
            write(f"{stream}/camera_info", f"{text};coeffs={','.join(map(str, camera.distortion))}")

    def sample(name, head, number):
        if name == "Depth_0":
            fields = image_fields(np.rint(wall_depth(CAMERA, np.eye(4)) / UNIT_M).astype(np.uint16))
            return make("sensor_msgs/Image", head, **fields | {"encoding": "mono16"})
        if STREAMS[name][1]:
            return make("sensor_msgs/Image", head, **image_fields(image(number)) | {"encoding": "8UC1"})
        rates = [make("geometry_msgs/Vector3", number * (name == each), 0, 0) for each in ("Gyro_0", "Accel_0")]
        unknown = np.zeros(9)
        still = make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        return make("sensor_msgs/Imu", head, still, unknown, rates[0], unknown, rates[1], unknown)

    with writer:
        for name, value in (("Depth Units" if ros1 else "Depth_Units", UNIT_M), ("Emitter_Enabled", emitter)):
            write(f"/device_0/sensor_0/option/{name}/value", make("std_msgs/Float32", value) if ros1 else str(value))
        for name in names:
            sensor, camera, pose = STREAMS[name]
            stream, kind = f"/device_0/sensor_{sensor}/{name}", "image" if camera else "imu"
            describe(stream, camera, pose)
            for index in range(3):
                ms = 5000 + 200 * index + {"Color_0": colour_late_ms, "Gyro_0": 50}.get(name, 0)
                logged_ms = ms - 4990 + sensor
                message = sample(name, header(ms if ros1 else logged_ms), 10 * list(STREAMS).index(name) + index)
                tail = struct.pack("<f", UNIT_M) if ros1 and camera else b""
                write(f"{stream}/{kind}/data", message, logged_ms * 10**6, tail)
                if not ros1:
                    write(
                        f"{stream}/{kind}/metadata", f"Frame number={index};timestamp={ms}.000000;", logged_ms * 10**6
                    )
    return folder / "walk.bag" if ros1 else next((folder / "walk").glob("*.db3"))


@both_forms
def test_the_infrared_pair_is_stereo(tmp_path, caplog, form):
    recording = open_recording(record_sdk(tmp_path, form, STREAMS))
    assert (recording.mode, recording.rig.camera, recording.rig.right_from_left[0, 3]) == ("stereo", CAMERA, -0.05)
    assert [frame.stamp_ns for frame in recording.frames()] == [5_000_000_000, 5_200_000_000, 5_400_000_000]
    assert (numbers_in(recording), numbers_in(recording, "right")) == ([10, 11, 12], [20, 21, 22])
    assert not caplog.messages


@both_forms
@pytest.mark.parametrize("name", ["Color_0", "Infrared_1"])
def test_depth_is_registered_to_the_colour_or_to_the_chosen_camera(tmp_path, caplog, form, name):
    topics = ["/device_0/sensor_0/Infrared_1/image/data"] * (name != "Color_0")
    recording = open_recording(record_sdk(tmp_path, form, STREAMS), "rgbd", topics=topics)
    _, camera, pose = STREAMS[name]
    depths = [frame.depth for frame in recording.frames()]
    assert recording.rig.camera == camera and len(depths) == 3 and not caplog.messages
    assert np.allclose(depths[0], wall_depth(camera.resized(*depths[0].shape[::-1]), pose), rtol=0.008)


@both_forms
def test_the_gyroscope_and_the_accelerometer_are_one_imu(tmp_path, form):
    imu = open_recording(record_sdk(tmp_path, form, STREAMS)).imu()
    assert imu.stamps_ns.tolist() == [5_050_000_000, 5_250_000_000]
    assert imu.angular_velocity[:, 0].tolist() == [40, 41] and imu.acceleration[:, 0].tolist() == [50.25, 51.25]
    assert np.allclose(imu.camera_from_imu[:3, 3], [-0.005, 0, -0.01])


@both_forms
def test_depth_that_is_out_of_step_is_left_out(tmp_path, caplog, form):
    recording = open_recording(record_sdk(tmp_path, form, ["Depth_0", "Color_0"], colour_late_ms=100))
    assert (recording.mode, numbers_in(recording)) == ("mono", [30, 31, 32]) and "never within 40 ms" in caplog.text


@both_forms
def test_the_projector_is_warned_of_once(tmp_path, caplog, form):
    assert len(list(open_recording(record_sdk(tmp_path, form, STREAMS, emitter=1.0)).frames())) == 3
    assert len(caplog.messages) == 1 and "projector was on" in caplog.text


def test_depth_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"walk\.bag has no colour, infrared or fisheye stream"):
        open_recording(record_sdk(tmp_path, "bag", ["Depth_0"]))


def test_a_near_object_hides_what_lies_behind_it():
    metres = np.full((64, 96), 4, np.float32)
    metres[:, 40:56] = 1
    colour_from_depth = make_pose(np.eye(3), np.array([0.1, 0, 0]))
    registered = Registration(CAMERA, CAMERA, colour_from_depth)(metres)
    near = transform(colour_from_depth, homogeneous(CAMERA.normalize(np.array([[41.0, 32], [54, 32]]))))
    (first, row), (last, _) = np.rint(CAMERA.resized(*registered.shape[::-1]).project(near)).astype(int)
    assert set(registered[row, first : last + 1]) == {1} and registered[row, first - 3] == 0
    assert registered[row, last + 3] == 4


def test_the_viewers_own_bag(data):
    recording = open_recording(data / "formats/realsense_viewer.bag")
    assert recording.rig.camera.fx == pytest.approx(613.2, abs=0.01)
    assert [frame.image.shape for frame in recording.frames()] == [(480, 640)]
