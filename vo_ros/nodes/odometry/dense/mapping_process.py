"""The dense mapper's own process. It has no node: it serialises its messages, and the node publishes the bytes."""

from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from vo_ros.arrays import Array
from vo_ros.dense.batches import Batch
from vo_ros.dense.cloud import one_per_voxel
from vo_ros.dense.mapper import DenseMapper
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import transform
from vo_ros.messages.camera_info import info_fields
from vo_ros.nodes.odometry.side_process import serve
from vo_ros.nodes.runtime.rclpy_messages import cloud_message, header, image_message, info_message

#: The cloud keeps one point in each voxel of this share of the median depth, which is finer than a costmap's cells.
_VOXEL = 0.01


class _Mapping:
    def __init__(self) -> None:
        self._number: int | None = None
        self._mapper: DenseMapper

    def __call__(
        self, setup: tuple[Any, ...], batch: Batch, optical_frame: str, odom_frame: str | None, odom_from_world: Array
    ) -> list[bytes]:
        if setup[0] != self._number:
            self._number, self._mapper = setup[0], DenseMapper(*setup[1:])
        if (depth_map := self._mapper.process(batch)) is None:
            return []
        points, colours = depth_map.points()
        kept = one_per_voxel(points, _VOXEL * float(np.median(points[:, 2])))
        points, head = points[kept], header(depth_map.stamp_ns, optical_frame)
        if odom_frame is not None:
            points = transform(odom_from_world @ depth_map.world_from_camera, points)
        # As REP 118 has it, NaN is unknown.
        depth = np.where(depth_map.depth > 0, depth_map.depth, np.float32(np.nan))
        messages = (
            info_message(head, info_fields(Rig(depth_map.camera))[0]),
            image_message(head, depth),
            cloud_message(header(depth_map.stamp_ns, odom_frame or optical_frame), points, colours[kept].mean(1)),
        )
        return [serialize_message(message) for message in messages]


if __name__ == "__main__":
    serve(_Mapping())
