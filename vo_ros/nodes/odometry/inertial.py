"""The pipeline's steps under `use_imu`."""

from dataclasses import replace
from typing import Any

import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.rotation import so3_log
from vo_ros.nodes.odometry.inputs.imu_input import ImuInput
from vo_ros.nodes.odometry.inputs.tf_buffer import TfBuffer
from vo_ros.nodes.odometry.outputs.base_motion import BaseState
from vo_ros.nodes.odometry.outputs.imu_odometry import ImuOdometry
from vo_ros.nodes.odometry.outputs.propagation import Propagation
from vo_ros.nodes.odometry.outputs.tf_publisher import Mount
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.odometry.frame import Estimate
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.imu_settings import as_settings

#: The mount and the time offset are printed again after this long, if they have changed by this many rad or s.
_PRINT_PERIOD_NS, _NEW_TURN, _NEW_OFFSET_S = 10_000_000_000, np.radians(0.5), 0.002
#: `odom_imu` outlasts a frame by `max_imu_coast_s`, and at least by this, which covers the wait for the next.
_LEAST_HORIZON_S = 0.5


class Inertial:
    """Gives the core its IMU, and publishes `odom_imu`."""

    def __init__(self, node: Any, imu: ImuInput, tf_buffer: TfBuffer, settings: Settings) -> None:
        self._logger, self._imu, self._tf_buffer = node.get_logger(), imu, tf_buffer
        self.output = ImuOdometry(node, settings.odom_frame_id, imu.buffer)
        imu.on_sample = self.output.note_sample
        self._lacks_mount = False
        self._last_mount: Array | None = None
        self._printed: InertialState | None = None

    def calibration_for_new_core(self, optical: str) -> ImuCalibration:
        """Return what is known of the IMU beside the camera with that optical frame, and start the samples afresh."""
        calibration = self._imu.calibration(self._tf_buffer, optical)
        self._imu.buffer.rewind()
        if calibration.camera_from_imu is None:
            calibration = replace(calibration, camera_from_imu=self._last_mount)
        self._lacks_mount = calibration.camera_from_imu is None
        if self._lacks_mount:
            self._logger.info(
                f"no mount for the IMU on {self._imu.subscription.topic}: turn the camera about two axes to find it, "
                f"or publish TF from {optical} to the IMU's frame, or set imu_mount or imu_calibration"
            )
        return calibration

    def mount_came_late(self, optical: str) -> bool:
        """Whether TF now has the mount that the core still looks for."""
        return self._lacks_mount and self._imu.calibration(self._tf_buffer, optical).camera_from_imu is not None

    def feed(self, core: Odometry, stamp_ns: int, time_ns: int) -> None:
        """Give the core the samples for the frame that is stamped `stamp_ns`, and has `time_ns` on the timeline."""
        core.add_imu(*self._imu.buffer.take(stamp_ns, time_ns, core.imu_needed_ns(time_ns)))

    def review(self, core: Odometry, estimate: Estimate) -> None:
        """Learn what the next frame must wait for, and print the calibration if it is news."""
        self._imu.gate.lookahead_ns = core.imu_needed_ns(estimate.stamp_ns) - estimate.stamp_ns
        if (state := estimate.inertial) is not None:
            self._lacks_mount, self._last_mount = False, state.camera_from_imu
            self._print(state)

    def propagate(
        self, estimate: Estimate, state: BaseState | None, odom_from_world: Array, mount: Mount, settings: Settings
    ) -> None:
        """Let `odom_imu` go on from a frame, or end it if that has no pose or no inertial state."""
        if state is None or estimate.inertial is None or not self.output.wanted:
            self.output.stop()
            return
        propagation = Propagation(
            state,
            estimate.inertial,
            estimate.stamp_ns - state.stamp_ns,
            odom_from_world,
            mount.base_from_camera,
            max(settings.max_imu_coast_s, _LEAST_HORIZON_S),
            settings.planar_motion,
        )
        self.output.begin(propagation, mount.base)

    def _print(self, state: InertialState) -> None:
        """Print the mount at once, and the time offset only when it has had time to settle."""
        if self._printed is None:
            self._printed = replace(state, time_offset_s=np.inf)
            self._logger.info(f"the IMU is in use, with -p imu_mount:={as_settings(state)['imu_mount']}")
        elif _is_news(state, self._printed):
            self._printed = state
            words = " ".join(f"-p {name}:={value}" for name, value in as_settings(state).items())
            self._logger.info(f"to start from the IMU's present calibration, give {words}")


def _is_news(state: InertialState, printed: InertialState) -> bool:
    if abs(state.stamp_ns - printed.stamp_ns) < _PRINT_PERIOD_NS:
        return False
    turn = np.linalg.norm(so3_log(printed.camera_from_imu[:3, :3].T @ state.camera_from_imu[:3, :3]))
    return bool(turn > _NEW_TURN or abs(state.time_offset_s - printed.time_offset_s) > _NEW_OFFSET_S)
