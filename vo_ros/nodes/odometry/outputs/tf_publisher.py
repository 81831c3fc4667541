"""Where the camera sits on the robot, and the node's own transforms, which never give a frame a second parent."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.pose import invert
from vo_ros.messages.cdr import transforms_bytes
from vo_ros.messages.names import BASE_FRAME, BASE_FROM_OPTICAL
from vo_ros.messages.setup_faults import optical_frame_fault
from vo_ros.messages.transforms import pose_from_message
from vo_ros.nodes.odometry.inputs.joint import Joint
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics, NotReady
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.rclpy_messages import transform_message

#: How long after the first frame a camera without a chain may still get one: if nobody else publishes static
#: transforms, and if somebody does. Until then our transforms are held back, as they could not be taken back.
_GRACE_S, _LONG_GRACE_S = 2.0, 4.0
#: Latched transforms reach a new node within this time.
_DISCOVERY_S = 1.0


@dataclass(frozen=True, eq=False)
class Mount:
    """The camera on the robot."""

    base: str
    base_from_camera: Array
    #: The frame to hang below `odom`: the top of the base's chain.
    top: str
    base_from_top: Array
    #: The optical frame, if TF lacks it, so that the camera is taken to look along x of the default link.
    bare_camera: str


class TfPublisher:
    """Finds the mount in TF, and publishes the pose there."""

    def __init__(self, node: Any, tf2: Any, tf_buffer: TfBuffer, diagnostics: Diagnostics, settings: Settings) -> None:
        self._node, self._tf2, self._tf_buffer, self._diagnostics = node, tf2, tf_buffer, diagnostics
        self._base, self._odom, self._map = settings.frame_id, settings.odom_frame_id, settings.map_frame_id
        # With odom_frame_id `a/odom` it is `a/camera_link`, so that two bare cameras can share /tf.
        self._link = "".join(self._odom.rpartition("/")[:2]) + BASE_FRAME
        self._broadcaster = tf2 and tf2.TransformBroadcaster(node)
        self._static: Any = None
        self._attached = ""
        self._held: deque[bytes] = deque(maxlen=300)
        self._sent: deque[tuple[str, int, float]] = deque(maxlen=1000)
        self._lock = threading.Lock()
        self._mount: Mount | None = None
        self._key: object = None
        self._joints: dict[tuple[str, str], Joint] = {}
        self._judged, self._fault = ("", "", ""), ""
        self._born, self._bare_since = time.monotonic(), 0.0
        tf_buffer.ignores = self._is_ours

    def find_mount(self, optical: str, stamp_ns: int) -> Mount:
        """Return the mount of the camera with that optical frame, as it was at a stamp."""
        key = optical, self._tf_buffer.version
        if self._mount is None or key != self._key or not all(joint.static for joint in self._joints.values()):
            mount = self._search(optical, stamp_ns)
            with self._lock:
                if self._mount is not None and (mount.base, mount.top) != (self._mount.base, self._mount.top):
                    self._held.clear()
                    self._diagnostics.warn(
                        f"TF came late: the base frame is now {mount.base}; set frame_id to wait for it"
                    )
                self._mount, self._key, self._bare_since = mount, key, self._bare_since or time.monotonic()
        self._judge(optical, self._mount)
        return self._mount

    def send(self, stamp_ns: int, mount: Mount, odom_from_base: Array, map_from_odom: "Array | None") -> None:
        """Publish the base's pose, and loop closure's correction if there is one."""
        if self._broadcaster is None:
            return
        links = []
        if (parent := self._tf_buffer.parents.get(mount.top, self._odom)) == self._odom:
            odom_from_top = odom_from_base @ mount.base_from_top
            links.append((self._odom, mount.top, odom_from_top))
            with self._lock:
                self._sent.appendleft((mount.top, stamp_ns % 10**9, float(odom_from_top[0, 3])))
        else:
            self._diagnostics.warn(
                f"TF is off: {mount.top} already has the parent {parent}; set publish_tf to false, or stop the other"
            )
        if map_from_odom is not None:
            links.append((self._map, self._odom, map_from_odom))
        with self._lock:
            if links:
                self._held.append(transforms_bytes(stamp_ns, links))
            self._release()

    def poll(self) -> None:
        """Bring the TF tree up to date for a frame. For the executor's thread."""
        self._tf_buffer.poll()

    def tick(self) -> None:
        """Attach a camera that has stayed bare, and let go of one that has found its chain."""
        self.poll()
        with self._lock:
            bare = self._mount.bare_camera if self._mount else ""
            if self._attached and self._attached != bare:
                self._node.destroy_publisher(self._static.pub_tf)
                self._attached = ""
            if bare and self._held and not self._attached:
                grace_s = _LONG_GRACE_S if self._node.count_publishers("/tf_static") else _GRACE_S
                if time.monotonic() - self._bare_since > grace_s:
                    self._attach(bare)
            self._release()

    def _judge(self, optical: str, mount: Mount) -> None:
        """Warn of a frame that is not optical. A head that is fine at first may later point anywhere."""
        if self._fault or self._judged != (optical, mount.base, mount.bare_camera):
            self._judged = optical, mount.base, mount.bare_camera
            self._fault = "" if mount.bare_camera else optical_frame_fault(optical, mount.base, mount.base_from_camera)
        if self._fault:
            self._diagnostics.warn(self._fault)

    def _search(self, optical: str, stamp_ns: int) -> Mount:
        parents = self._tf_buffer.parents
        bare = optical not in parents and optical != self._base
        starting = time.monotonic() - self._born < _DISCOVERY_S
        if bare and starting and not parents and self._tf2 and self._node.count_publishers("/tf_static"):
            raise NotReady("the transforms on /tf_static have not arrived")
        start, start_from_camera = (self._link, BASE_FROM_OPTICAL) if bare else (optical, np.eye(4))
        base = self._base or self._tf_buffer.chain(start, self._odom, self._map)[-1]
        top = self._tf_buffer.chain(base, self._odom, self._map)[-1]
        base_from_start, top_from_base = self._between(base, start, stamp_ns), self._between(top, base, stamp_ns)
        if base_from_start is None or top_from_base is None:
            if self._tf2 is None:
                raise NotReady(f"TF is off, so nothing joins frame_id {base} to {optical}; leave frame_id empty")
            known = ", ".join(sorted({*parents.copy(), *parents.copy().values()})[:12]) or "none"
            raise NotReady(
                f"no transform from {base} to {optical} in TF (frames there: {known}); "
                "publish the camera's mount, or leave frame_id empty"
            )
        return Mount(base, base_from_start @ start_from_camera, top, invert(top_from_base), optical if bare else "")

    def _between(self, target: str, source: str, stamp_ns: int) -> "Array | None":
        if target == source:
            return np.eye(4)
        if (target, source) not in self._joints:
            self._joints[target, source] = Joint(self._tf_buffer, self._diagnostics, target, source)
        return self._joints[target, source].at(stamp_ns)

    def _attach(self, optical: str) -> None:
        self._attached, self._static = optical, self._tf2.StaticTransformBroadcaster(self._node)
        if optical != self._link:  # some drivers stamp their images with the link itself
            self._static.sendTransform([transform_message(0, self._link, optical, BASE_FROM_OPTICAL)])
        self._node.get_logger().info(f"no TF for {optical}: the camera is taken to look along x of {self._link}")

    def _release(self) -> None:
        while self._held and self._mount is not None and self._mount.bare_camera in ("", self._attached):
            self._tf_buffer.echoes.append(self._held[0])
            self._broadcaster.pub_tf.publish(self._held.popleft())

    def _is_ours(self, link: Any) -> bool:
        parent, child = link.header.frame_id, link.child_frame_id
        if parent == self._link and child == self._attached:
            rotation = link.transform.rotation
            return rotation.w > 0 and np.allclose(pose_from_message(link.transform), BASE_FROM_OPTICAL)
        with self._lock:
            rival = parent == self._odom and self._sent and child == self._sent[0][0] and _mark(link) not in self._sent
        if rival:
            self._diagnostics.warn(
                f"another node also publishes {parent} -> {child}, so TF flickers; set publish_tf to false on one"
            )
        return parent == self._odom or child == self._odom


def _mark(link: Any) -> tuple[str, int, float]:
    """What tells one of our transforms when it comes back on /tf."""
    return link.child_frame_id, link.header.stamp.nanosec, link.transform.translation.x
