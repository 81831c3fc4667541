"""Small recordings and bags for the readers' tests."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores

from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose
from vo_ros.messages.camera_info import info_fields
from vo_ros.messages.images import image_fields
from vo_ros.recordings.bags.reader import typestore
from vo_ros.recordings.calibration.ros import to_yaml

CAMERA = Camera(96, 64, 80.0, 81.0, 47.5, 31.5)
STEREO = Rig(CAMERA, CAMERA, make_pose(np.eye(3), np.array([-0.25, 0, 0])))
START_NS, PERIOD_NS = 1_700_000_000_000_000_000, 100_000_000


def image(number, size=(96, 64)):
    """Noise that does not compress, with its number in the first pixel."""
    pixels = np.random.default_rng(number).integers(0, 256, size[::-1], np.uint8)
    pixels[0, 0] = number
    return pixels


def put(path, content):
    """Write text, bytes, a camera or an image. Images are PNG whatever the suffix, so that they stay exact."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        content = cv2.imencode(".png", content)[1].tobytes()
    elif isinstance(content, Camera):
        content = to_yaml(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def put_images(folder, numbers, name="{:06d}.png", offset=0):
    for number in numbers:
        put(folder / name.format(number), image(number + offset))


def numbers_in(recording, side="image"):
    return [int(getattr(frame, side)[0, 0]) for frame in recording.frames()]


def projection(shift_m=0.0):
    """KITTI's twelve numbers for a camera that sees the reference camera at x = `shift_m`."""
    return " ".join(map(str, np.column_stack([CAMERA.matrix, [CAMERA.fx * shift_m, 0, 0]]).ravel()))


def camera_messages(topic, count=4, offset=0, info=None, late_ns=0, pixels=image):
    """Return (time, topic, kind, fields) of a camera. `info` is its CameraInfo's fields, or False for none."""
    info = info_fields(Rig(CAMERA))[0] if info is None else info
    stamps = [START_NS + index * PERIOD_NS + late_ns for index in range(count)]
    infos = [(stamps[0], topic.rpartition("/")[0] + "/camera_info", "CameraInfo", info)] if info else []
    return infos + [(stamp, topic, "Image", image_fields(pixels(index + offset))) for index, stamp in enumerate(stamps)]


def record(path, messages, storage="MCAP", compression=None, stamped=True, frames=None, links=()):
    """Write sensor messages as another program would: a rosbag2, or for `storage` "ROS1" a ROS 1 bag.

    `frames` names some topics' TF frames, and `links` are static (parent, child, offset).
    """
    ros1 = storage == "ROS1"
    store = typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[compression or "NONE"], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for stamp, topic, kind, fields in sorted(messages, key=lambda message: message[0]):
            name, time = f"sensor_msgs/msg/{kind}", store.types["builtin_interfaces/msg/Time"]
            frame = (frames or {}).get(topic, "eye")
            header = store.types["std_msgs/msg/Header"](*[0] * ros1, time(*divmod(stamp * stamped, 10**9)), frame)
            if kind == "CameraInfo":
                fields = {key.upper() if ros1 and len(key) == 1 else key: value for key, value in fields.items()}
                fields["roi"] = store.types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
            writer.write(connections[topic], stamp, serialize(store.types[name](header=header, **fields), name))
        if links:
            _write_links(writer, store, links)
    return path


def _write_links(writer, store, links):
    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    stamp, unturned = make("builtin_interfaces/Time", 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
    transforms = [
        make(
            "geometry_msgs/TransformStamped",
            make("std_msgs/Header", stamp, parent),
            child,
            make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *offset), unturned),
        )
        for parent, child, offset in links
    ]
    name = "tf2_msgs/msg/TFMessage"
    data = store.serialize_cdr(store.types[name](transforms), name)
    writer.write(writer.add_connection("/tf_static", name, typestore=store), START_NS, data)


#: The ways in which people save a text file.
SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16 crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: text.replace("  ", "\t").replace(", ", ",\t").replace(": ", ":\t").encode(),
}
