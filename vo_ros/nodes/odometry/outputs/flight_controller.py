"""The odometry for a flight controller, through MAVROS or straight to PX4."""

import importlib
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.qos import qos_profile_sensor_data

from vo_ros.errors import InputError
from vo_ros.messages.px4 import vehicle_odometry_fields
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.base_motion import BaseMotion, BaseState
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.outputs.publishers import serialised_odometry
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.odometry.frame import Estimate

_MAVROS_TOPIC, _PX4_TOPIC = "mavros/odometry/out", "fmu/in/vehicle_visual_odometry"


class FlightController:
    """Sends only poses that a drone can fly on: in metres, and with z against gravity."""

    def __init__(self, node: Any, settings: Settings, tf_buffer: TfBuffer, diagnostics: Diagnostics) -> None:
        self._tf_buffer = tf_buffer
        self._clock, self._diagnostics, self._odom_frame = node.get_clock(), diagnostics, settings.odom_frame_id
        self._px4 = _vehicle_odometry() if settings.flight_controller == "px4" else None
        if self._px4 is None:  # MAVROS's subscription is reliable
            self._publisher = node.create_publisher(OdometryMessage, _MAVROS_TOPIC, 10)
        else:
            version = getattr(self._px4, "MESSAGE_VERSION", 0)
            topic = f"{_PX4_TOPIC}_v{version}" if version else _PX4_TOPIC
            self._publisher = node.create_publisher(self._px4, topic, qos_profile_sensor_data)
        self._resets = 0
        #: What changes whenever a pose does not follow from the one before.
        self._track: tuple[int, int] | None = None

    def send(self, state: BaseState, base_frame: str, estimate: Estimate, motion: BaseMotion) -> None:
        """Send a frame's state, or say why not."""
        if not (estimate.metric and motion.level):
            lack = "level, as the IMU has not shown gravity" if estimate.metric else "in metres"
            self._diagnostics.warn(f"the flight controller gets no pose: odom is not yet {lack}")
            return
        if not self._publisher.get_subscription_count():
            fix = "the uXRCE-DDS agent" if self._px4 else "MAVROS with mavros_extras"
            self._diagnostics.warn(f"no flight controller listens on {self._publisher.topic_name}; start {fix}")
        elif self._px4 is None and self._tf_buffer.parents and f"{base_frame}_frd" not in self._tf_buffer.parents:
            self._diagnostics.warn(
                f"TF has no {base_frame}_frd, without which MAVROS sends nonsense; "
                "set frame_id to base_link, or MAVROS's base_link_frame_id to this frame"
            )
        track = motion.anchorings, estimate.resets
        self._resets, self._track = self._resets + (self._track not in (None, track)), track
        if self._px4 is None:
            message = serialised_odometry(state, self._odom_frame, base_frame)
        else:
            parts = state.stamp_ns, state.pose, state.pose_covariance, state.twist, state.twist_covariance
            fields = vehicle_odometry_fields(*parts, self._resets)
            message = self._px4(timestamp=self._clock.now().nanoseconds // 1000, **fields)
        self._publisher.publish(message)


def _vehicle_odometry() -> Any:
    try:
        kind = importlib.import_module("px4_msgs.msg").VehicleOdometry
    except ImportError:
        raise InputError(
            "flight_controller=px4 needs px4_msgs; build the branch that matches the firmware and source it, "
            "or set flight_controller to mavros"
        ) from None
    if not hasattr(kind, "POSE_FRAME_FRD"):
        raise InputError("px4_msgs is from before PX4 1.14; update both, or set flight_controller to mavros")
    return kind
