"""Open any recording. Each layout has a small reader; what they share is here."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Rig
from vo_ros.odometry.frame import Mode
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.layouts.detect import find_source
from vo_ros.recordings.layouts.frames import decode_frames, picture_size
from vo_ros.recordings.layouts.rectify import rectifier
from vo_ros.recordings.layouts.source import Request, Source
from vo_ros.recordings.recording import Recording

__all__ = ["open_recording"]

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def open_recording(
    path: str | Path,
    mode: Mode | None = None,
    calib: str | Path | None = None,
    fps: float | None = None,
    *,
    calib_right: str | Path | None = None,
    rectified: bool | None = None,
    topics: Sequence[str] = (),
    depth_scale: float | None = None,
    with_right: bool = False,
) -> Recording:
    """Return the recording at a path, in `mode` or else the richest that it allows.

    `calib` goes before the recording's own calibration. `fps` stamps frames that have no stamps. `with_right` keeps
    the right camera in mono mode, for `stereo_start`. docs/recordings.md describes the rest under their options.
    """
    for name, value, high in (("--fps", fps, 1e4), ("--depth-scale", depth_scale, 1e6)):
        if value is not None and not 1e-3 <= value <= high:
            raise InputError(f"{name} {value:g} is out of range; use 0.001 to {high:.0f}")
    needed = "right" if mode == "stereo" or with_right else "depth" if mode == "rgbd" else ""
    right, depth = (needed == kind or not (mode or needed) for kind in ("right", "depth"))
    request = Request(Path(calib).expanduser() if calib else None, fps, right, depth, tuple(topics), depth_scale)
    place, source = find_source(Path(path).expanduser(), request)
    if needed and source.partner != needed:
        use = "stereo_start" if with_right else f"{mode} mode"
        raise InputError(f"{place} has no {needed} pictures, which {use} needs; use plain --mode mono")

    wanted = Wanted(picture_size(place, source.shots()), source.partner == "right", source.first_camera, rectified)
    rig = _rig(place, source, request.calib, Path(calib_right).expanduser() if calib_right else None, wanted)
    partner = source.partner
    if partner == "right" and rig.right is None:
        fault = f"{place} has right pictures, but its calibration has one camera"
        if needed:
            raise InputError(f"{fault}; give a stereo calibration with --calib, or add --calib-right FILE")
        _log.warning("%s, so the mode is mono; for stereo give a calibration of both", fault)
        partner = ""
    rig = rig if partner == "right" else Rig(rig.camera)
    final_rig, rectify = rectifier(rig) if source.rectify else (rig, lambda frame: frame)
    return Recording(
        name=Path(path).resolve().name,
        layout=source.layout,
        mode=mode or ("stereo" if partner == "right" and not with_right else "rgbd" if partner == "depth" else "mono"),
        rig=final_rig,
        length=source.length,
        frames=lambda: map(rectify, decode_frames(place, source.shots(), rig, partner)),
        groundtruth=_optional(source.groundtruth, "ground truth"),
        imu=lambda: _optional(source.imu, "IMU"),
    )


def _rig(place: Path, source: Source, calib: Path | None, calib_right: Path | None, wanted: Wanted) -> Rig:
    calibration = calib or source.calibration
    if calibration is None:
        raise InputError(f"{place} has no calibration; give --calib FILE, which `vo_ros calibrate` can make")
    return read_calibration(calibration, wanted, calib_right) if isinstance(calibration, Path) else calibration(wanted)


def _optional(read: Callable[[], _T], what: str) -> _T | None:
    """A fault in what the odometry does not need must not stop it."""
    try:
        return read()
    except InputError as error:
        _log.warning("%s; going on without the %s", error, what)
        return None
