"""One frame's way from its messages to its odometry, and the restarts between frames."""

import time
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Rig
from vo_ros.messages.transforms import stamp_ns
from vo_ros.nodes.odometry.dense.mapping import DenseMapping
from vo_ros.nodes.odometry.dense.network import LiveNetwork
from vo_ros.nodes.odometry.inertial import Inertial
from vo_ros.nodes.odometry.inputs.frame_decoder import FrameDecoder
from vo_ros.nodes.odometry.inputs.imu_input import ImuInput
from vo_ros.nodes.odometry.inputs.synchronizer import FrameMessages, Synchronizer
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.inputs.timeline import Tick, Timeline
from vo_ros.nodes.odometry.loop_closure import LoopClosure
from vo_ros.nodes.odometry.loop_localizer import MapLocalizer
from vo_ros.nodes.odometry.outputs.base_motion import BaseMotion, flattened
from vo_ros.nodes.odometry.outputs.diagnostics import Diagnostics
from vo_ros.nodes.odometry.outputs.flight_controller import FlightController
from vo_ros.nodes.odometry.outputs.publishers import Publishers
from vo_ros.nodes.odometry.outputs.tf_publisher import TfPublisher
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.nodes.runtime.selection import Runtime
from vo_ros.odometry.frame import Estimate, Mode
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.image_files import read_mask

#: So many bytes from the middle of an image tell it from another.
_CHECKED_BYTES = 4096
#: With few cores, a listener to `odom` wakes on ours, and without a pause would wait for all that follows the pose.
_HANDOVER_S = 0.0005
_SCALE_SOURCES = {"mono": "set camera_height or stereo_start", "planar": "set plane_distance, or publish range"}


class Pipeline:
    """Runs the core and publishes its answers. Callers take turns: it has no lock of its own."""

    def __init__(
        self,
        node: Any,
        runtime: Runtime,
        mode: Mode,
        settings: Settings,
        inputs: Synchronizer,
        imu: ImuInput | None,
        diagnostics: Diagnostics,
    ) -> None:
        self._logger, self._mode, self._settings = node.get_logger(), mode, settings
        self._inputs, self._diagnostics = inputs, diagnostics
        self._tf_buffer = TfBuffer(node, runtime.tf2)
        self._decoder = FrameDecoder(inputs, self._tf_buffer, diagnostics, runtime, settings)
        self.tf_publisher = TfPublisher(node, runtime.tf2, self._tf_buffer, diagnostics, settings)
        self._outputs = Publishers(node, settings.odom_frame_id)
        self._motion = BaseMotion(settings.planar_motion)
        flies = settings.flight_controller != "none"
        self._flight_controller = FlightController(node, settings, self._tf_buffer, diagnostics) if flies else None
        self._inertial = Inertial(node, imu, self._tf_buffer, settings) if imu else None
        self._network = LiveNetwork(settings.depth_model, diagnostics) if settings.depth_model else None
        self._dense = DenseMapping(node, settings, diagnostics) if settings.dense_map else None
        self._loops = LoopClosure(node, settings, diagnostics) if settings.loop_closure else None
        self._map = (
            MapLocalizer(node, settings, self._loops, diagnostics) if self._loops and settings.keeps_map else None
        )
        self._core: Odometry | None = None
        self._rig: Rig | None = None
        self._clock, self._timeline = node.get_clock(), Timeline()
        self._resets = self._earlier_resets = 0
        self._scale_mentioned = False

    def track(self, messages: FrameMessages, hurry: Callable[[], bool]) -> None:
        """Track one frame and publish what comes of it."""
        frame, rig = self._decoder.read(messages)
        optical = self._decoder.optical_frame(messages.image)
        mount = self.tf_publisher.find_mount(optical, frame.stamp_ns)
        tick = self.note_stamp(messages)
        if tick.time_ns is None:
            return
        core, started = self._core_for(rig, optical), time.monotonic()
        if self._inertial is not None:
            self._inertial.feed(core, frame.stamp_ns, tick.time_ns)
        if self._network is not None:
            self._network.message = messages.image
        estimate = core.step(replace(frame, stamp_ns=tick.time_ns), hurry)
        core_s, state = time.monotonic() - started, None
        if estimate.world_from_camera is not None:
            _require_finite(estimate)
            state = self._motion.update(estimate, frame.stamp_ns, mount.base, mount.base_from_camera, tick.stepped)
            self._outputs.send_odometry(state, mount.base)
            if self._flight_controller is not None:
                self._flight_controller.send(state, mount.base, estimate, self._motion)
        if self._inertial is not None:
            self._inertial.propagate(estimate, state, self._motion.odom_from_world, mount, self._settings)
            self._inertial.review(core, estimate)
        in_map = self._map.publish(estimate, state, mount.base_from_camera) if self._map else None
        self._diagnostics.count_frame(estimate, self._earlier_resets, time.monotonic() - messages.arrived, core_s)
        if state is not None:
            if not hurry():
                time.sleep(_HANDOVER_S)
            if self._settings.publish_tf:
                map_from_odom = in_map if self._map else self._map_from_odom(estimate)
                self.tf_publisher.send(frame.stamp_ns, mount, state.pose, map_from_odom)
            self._outputs.send_map(state, core, self._motion.odom_from_world)
        if self._loops is not None:
            self._loops.add(estimate, self._motion.odom_from_world, mount.base_from_camera)
        if self._dense is not None:
            self._dense.add(frame, estimate, optical, self._motion.odom_from_world)
        self._outputs.send_tracks(messages.image.header, frame.image, estimate, rig.camera)
        self._review(estimate)

    def note_stamp(self, messages: FrameMessages) -> Tick:
        """Follow the camera's clock through a frame, whether or not that is tracked."""
        data = messages.image.data
        checksum = zlib.crc32(data[len(data) // 2 : len(data) // 2 + _CHECKED_BYTES])
        sim_ns = self._clock.now().nanoseconds if self._clock.ros_time_is_active else None
        tick = self._timeline.take(stamp_ns(messages.image), messages.arrived, checksum, sim_ns)
        if tick.warning:
            self._diagnostics.warn(tick.warning)
        if tick.replay:
            self._return_to_origin()
        return tick

    def rigs(self) -> tuple[Rig, Rig] | None:
        """Return the rig as it was given and as it has been learned, or None while there is no core."""
        return None if self._core is None or self._rig is None else (self._rig, self._core.learned_rig())

    def rest(self) -> None:
        """Do the work that can wait for a gap between frames."""
        self._outputs.send_path()

    def configure(self, settings: Settings) -> None:
        """Take the settings that can change while running."""
        self._settings = settings
        if self._core is not None:
            self._core.configure(settings)

    def place(self, odom_from_base: Array, covariance: Array) -> None:
        """Move the estimate, and keep the map."""
        self._motion.place(odom_from_base, covariance)
        self._outputs.clear_path()
        self.stop_propagation()

    def stop_propagation(self) -> None:
        """Keep `odom_imu` silent until the next pose."""
        if self._inertial is not None:
            self._inertial.output.stop()

    def hold(self) -> None:
        """Go on from the last pose, whatever the camera has done since."""
        self._motion.hold(new_core=False)

    def restart(self) -> None:
        """Drop the map, and go on from the last pose."""
        self._earlier_resets += self._resets + (self._core is not None)
        self._core, self._resets = None, 0
        self._inputs.wants_partner = len(self._inputs.images) == 2
        self._motion.hold(new_core=True)
        self.stop_propagation()

    def reset(self) -> None:
        """Drop the map, and start from the origin."""
        self._return_to_origin()
        self._timeline.clear()

    def close(self) -> None:
        """End what runs beside the node."""
        for process in (self._loops, self._dense, self._network):
            if process is not None:
                process.close()
        if self._inertial is not None:
            self._inertial.output.close()

    def _return_to_origin(self) -> None:
        self.restart()
        self.place(np.eye(4), np.zeros((6, 6)))

    def _core_for(self, rig: Rig, optical: str) -> Odometry:
        if self._core is not None and rig is not self._rig:
            self._diagnostics.warn("camera_info changed: starting a new map from the last pose")
            self.restart()
        if self._core is not None and self._inertial is not None and self._inertial.mount_came_late(optical):
            self._diagnostics.warn("the IMU's mount came late: starting a new map from the last pose")
            self.restart()
        if self._core is None:
            imu = self._inertial.calibration_for_new_core(optical) if self._inertial else None
            mask = read_mask(self._settings.mask, rig.camera)
            self._core, self._rig = Odometry(rig, self._mode, self._settings, mask, imu, self._network), rig
            if self._dense is not None:
                self._dense.begin(rig, self._mode, mask)
            if self._loops is not None:
                self._loops.begin(rig, self._mode, self._settings)
        return self._core

    def _map_from_odom(self, estimate: Estimate) -> "Array | None":
        if self._loops is None:
            return None
        correction = self._loops.map_from_odom(estimate, self._motion.odom_from_world)
        return flattened(correction) if self._settings.planar_motion else correction

    def _review(self, estimate: Estimate) -> None:
        self._resets = estimate.resets
        if estimate.warning:
            self._diagnostics.warn(estimate.warning)
        if self._settings.stereo_start and len(self._inputs.images) == 2:
            self._inputs.wants_partner = not (estimate.metric and estimate.state == "tracking")
        scaled = estimate.metric or self._settings.camera_height or self._settings.stereo_start
        if estimate.state == "tracking" and not scaled and not self._scale_mentioned:
            self._scale_mentioned = True
            fix = _SCALE_SOURCES.get(self._mode, "check the depth")
            self._logger.warning(f"the scale is arbitrary, not metres (metric: false); {fix}")


def _require_finite(estimate: Estimate) -> None:
    parts = estimate.world_from_camera, estimate.pose_covariance, estimate.twist, estimate.twist_covariance
    if not all(np.isfinite(part).all() for part in parts if part is not None):
        raise ArithmeticError("the estimate is not finite")
