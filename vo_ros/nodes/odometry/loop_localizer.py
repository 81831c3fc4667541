"""What a node offers with a saved map, as Nav2 expects of a localiser: `map_pose`, `initialpose` and `save_map`."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from std_srvs.srv import Trigger

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.pose import adjoint, invert
from vo_ros.messages.transforms import pose_from_message
from vo_ros.nodes.odometry.loop_closure import LoopClosure
from vo_ros.nodes.odometry.outputs.base_motion import BaseState, flattened
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.rclpy_messages import header, pose_message
from vo_ros.odometry.frame import Estimate


class MapLocalizer:
    """The topics and the service of a node that loads or saves a map."""

    def __init__(self, node: Any, settings: Settings, loops: LoopClosure, diagnostics: Diagnostics) -> None:
        self._node, self._settings, self._loops, self._diagnostics = node, settings, loops, diagnostics
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(PoseWithCovarianceStamped, "map_pose", latched)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._hint, 1)
        # In a group of its own, so that images are taken while the answer is awaited.
        node.create_service(Trigger, "save_map", self._save, callback_group=ReentrantCallbackGroup())
        diagnostics.set_localized(False)

    def publish(self, estimate: Estimate, state: BaseState | None, base_from_camera: Array) -> "Array | None":
        """Publish a frame's pose in the map and return `map_from_odom`, if it is localised."""
        located = self._loops.locate(estimate)
        self._diagnostics.set_localized(located is not None)
        if located is None or state is None:
            return None
        pose = located[0] @ invert(base_from_camera)
        to_map = (pose[:3, :3] @ adjoint(base_from_camera).reshape(2, 3, 6)).reshape(6, 6)
        covariance = to_map @ located[1] @ to_map.T
        pose, frame = flattened(pose) if self._settings.planar_motion else pose, self._settings.map_frame_id
        message = PoseWithCovarianceStamped(header=header(state.stamp_ns, frame))
        message.pose.pose = pose_message(state.stamp_ns, frame, pose).pose
        message.pose.covariance[:] = (covariance + covariance.T).ravel() / 2
        self._publisher.publish(message)
        return pose @ invert(state.pose)

    def _hint(self, message: Any) -> None:
        covariance, frame = np.reshape(message.pose.covariance, (6, 6)), self._settings.map_frame_id
        try:
            pose = pose_from_message(message.pose.pose)
            if not np.isfinite(covariance).all():
                raise InputError("its covariance holds NaN or inf; send zeros if it is unknown")
            if message.header.frame_id.lstrip("/") not in ("", frame):
                raise InputError(f"it is in the frame {message.header.frame_id}; make {frame} RViz's fixed frame")
        except InputError as error:
            self._diagnostics.warn(f"initialpose is ignored: {error}")
            return
        self._loops.ask(lambda _: self._node.get_logger().info("initialpose is taken"), "hint", pose, covariance)

    async def _save(self, _request: Any, response: Any) -> Any:
        answer = Future(executor=self._node.executor)
        self._loops.ask(answer.set_result, "save", False)
        reply = await answer
        response.success, response.message = not reply.refused, reply.text
        return response
