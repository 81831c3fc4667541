"""A node's parameters: the core's config and the node's own keys. Needs no ROS."""

from dataclasses import dataclass, fields

from vo_ros.errors import InputError
from vo_ros.odometry.config import Config, _key
from vo_ros.recordings.messages.pairing import DEFAULT_MAX_INTERVAL_S

_QOS = ("auto", "reliable", "best_effort")


@dataclass(frozen=True, kw_only=True)
class Settings(Config):
    """Every parameter of an odometry node."""

    frame_id: str = _key("", "The base frame. Empty means the top of the camera's TF chain.")
    odom_frame_id: str = _key("odom", "The frame in which poses are given.")
    map_frame_id: str = _key("map", "The frame that loop closure corrects.")
    publish_tf: bool = _key(True, "Publish the pose on /tf too.", live=True)
    planar_motion: bool = _key(False, "For ground robots: hold z, roll and pitch at zero.")
    approx_sync: bool = _key(True, "Pair pictures by nearest stamp. False needs equal stamps.")
    approx_sync_max_interval: float = _key(
        DEFAULT_MAX_INTERVAL_S, "Most seconds between paired stamps. 0 is no limit.", limits=(0.0, 10.0), live=True
    )
    qos: str = _key("auto", "Reliability of the subscriptions. auto follows the publishers.", choices=_QOS)
    image_transport: str = _key("raw", "The form in which pictures arrive.", choices=("raw", "compressed"))
    rectified: bool = _key(False, "Pictures are rectified: use P, not K and D. True by default for stereo.")

    def __post_init__(self) -> None:
        if str(self.qos) in ("0", "1", "2"):  # as rtabmap_odom numbers them
            object.__setattr__(self, "qos", _QOS[int(self.qos)])
        super().__post_init__()
        for name in ("frame_id", "odom_frame_id", "map_frame_id"):
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        if len({self.odom_frame_id, self.map_frame_id} - {"", self.frame_id}) < 2:
            raise InputError("odom_frame_id and map_frame_id need a name each, other than frame_id's; rename them")


#: The keys of a parameter file that mean nothing to the core.
NODE_KEYS = frozenset({key.name for key in fields(Settings)} - {key.name for key in fields(Config)} | {"use_sim_time"})
