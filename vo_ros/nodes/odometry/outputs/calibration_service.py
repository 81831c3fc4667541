"""The `save_calibration` service."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from vo_ros.geometry.camera import Rig
from vo_ros.nodes.odometry.settings import Settings
from vo_ros.recordings.calibration.saving import is_rectified, save_rig


class CalibrationService:
    """Writes what online calibration has found, and answers with the files or with why there are none."""

    def __init__(self, node: Any, settings: Settings, rigs: Callable[[], tuple[Rig, Rig] | None]) -> None:
        """`rigs` returns the rig as it was given and as it is learned, or None before the first frame."""
        self._node, self._rigs = node, rigs
        self.settings = settings
        node.create_service(Trigger, "save_calibration", self._serve)

    def _serve(self, _request: Any, response: Any) -> Any:
        response.success, response.message = self._save()
        self._node.get_logger().info(f"save_calibration: {response.message}")
        return response

    def _save(self) -> tuple[bool, str]:
        if (rigs := self._rigs()) is None:
            return False, "nothing is learned, as no frame has been tracked since the last reset; move the camera first"
        home = os.environ.get("ROS_HOME") or "~/.ros"
        named = self.settings.calibration_folder or f"{home}/vo_ros{self._node.get_fully_qualified_name()}"
        folder = Path(os.path.expanduser(named)).absolute()
        try:
            paths = save_rig(rigs[1], folder, self.settings.rectified or is_rectified(rigs[0]))
        except OSError as error:
            return False, f"{folder} cannot be written ({error.strerror}); make room, or set calibration_folder"
        advice = "; with it, set rectified to false" if self.settings.rectified and len(paths) == 1 else ""
        return True, f"wrote {' and '.join(map(str, paths))}{advice}"
