"""A node's parameters: the core's config and the node's own keys. Needs no ROS."""

import re
from dataclasses import astuple, dataclass, fields

from vo_ros.errors import InputError
from vo_ros.messages.names import Topics, default_topics
from vo_ros.messages.pairing import DEFAULT_MAX_INTERVAL_S
from vo_ros.messages.split import SPLITS
from vo_ros.odometry.config import Config, setting

#: In the order of the fields of `Topics`.
TOPIC_KEYS = ("image_topic", "camera_info_topic", "right_image_topic", "right_camera_info_topic", "depth_topic")
_QOS = ("auto", "reliable", "best_effort")


@dataclass(frozen=True, kw_only=True)
class Settings(Config):
    """Every parameter of an odometry node."""

    frame_id: str = setting("", "The base frame. Empty means the top of the camera's TF chain.")
    odom_frame_id: str = setting("odom", "The frame in which poses are given.")
    map_frame_id: str = setting("map", "The frame that loop closure corrects.")
    publish_tf: bool = setting(True, "Publish the pose on /tf too.", live=True)
    planar_motion: bool = setting(False, "For ground robots: hold z, roll and pitch at zero.")
    approx_sync: bool = setting(True, "Pair images by nearest stamp. False needs equal stamps.")
    approx_sync_max_interval: float = setting(
        DEFAULT_MAX_INTERVAL_S, "Most seconds between paired stamps. 0 is no limit.", limits=(0.0, 10.0), live=True
    )
    calibration_folder: str = setting("", "Where `save_calibration` writes. Empty means ~/.ros/vo_ros/NODE.", live=True)
    qos: str = setting("auto", "Reliability of the subscriptions. auto follows the publishers.", choices=_QOS)
    image_transport: str = setting("raw", "The form in which images arrive.", choices=("raw", "compressed"))
    rectified: bool = setting(False, "Images are rectified: use P, not K and D. True by default for stereo.")
    split: str = setting("none", "Where the left and right views lie, if one image holds both.", choices=SPLITS)
    image_topic: str = setting("", "The left, colour or only image's topic, in place of the default name.")
    camera_info_topic: str = setting("", "Its calibration's topic, likewise.")
    right_image_topic: str = setting("", "The right image's topic, likewise.")
    right_camera_info_topic: str = setting("", "Its calibration's topic, likewise.")
    depth_topic: str = setting("", "The depth's topic, likewise.")
    depth_camera_info_topic: str = setting("", "Its calibration's topic, if not the `camera_info` beside it.")
    imu_topic: str = setting("", "The IMU's topic, in place of `imu`.")
    dense_points_frame: str = setting("odom", "The frame of `dense/points`.", choices=("odom", "camera"))
    flight_controller: str = setting(
        "none", "Also send the odometry to MAVROS, or straight to PX4.", choices=("none", "mavros", "px4")
    )

    def __post_init__(self) -> None:
        if str(self.qos) in ("0", "1", "2"):  # as rtabmap_odom numbers them
            object.__setattr__(self, "qos", _QOS[int(self.qos)])
        super().__post_init__()
        for name in ("frame_id", "odom_frame_id", "map_frame_id"):
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        for name in (*TOPIC_KEYS, "depth_camera_info_topic", "imu_topic"):
            if not re.fullmatch(r"((~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", getattr(self, name), re.ASCII):
                raise InputError(f"{name}={getattr(self, name)} is not a topic name; give one like /camera/image_raw")
        if len({self.odom_frame_id, self.map_frame_id} - {"", self.frame_id}) < 2:
            raise InputError("odom_frame_id and map_frame_id need a name each, other than frame_id's; rename them")
        if self.flight_controller != "none" and (self.planar_motion or not self.use_imu):
            raise InputError("flight_controller needs a level pose in 3D; set use_imu to true, and unset planar_motion")

    def topics(self, mode: str) -> Topics:
        """Return the topics that a mode's node subscribes to."""
        defaults = astuple(default_topics(mode, self.stereo_start))
        given = (getattr(self, name) for name in TOPIC_KEYS)
        return Topics(*(default and (topic or default) for default, topic in zip(defaults, given, strict=True)))


#: The keys of a parameter file that mean nothing to the core.
NODE_KEYS = frozenset({key.name for key in fields(Settings)} - {key.name for key in fields(Config)} | {"use_sim_time"})
