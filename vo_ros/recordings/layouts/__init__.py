"""Open any recording. Each layout has a small reader; what they share is here."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from vo_ros.arrays import Array
from vo_ros.errors import InputError, naming
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.messages.split import SPLITS, check_one_view, view_sizes
from vo_ros.odometry.frame import Frame, Mode
from vo_ros.odometry.health.intrinsics import intrinsics_fault
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.layouts.detect import find_source
from vo_ros.recordings.layouts.folder import calibration_near
from vo_ros.recordings.layouts.frames import decode_frames, image_size, in_grey
from vo_ros.recordings.layouts.partners import with_registered_depth, with_split_views
from vo_ros.recordings.layouts.rectify import rectifier
from vo_ros.recordings.layouts.source import Request, Source
from vo_ros.recordings.recording import Recording

__all__ = ["open_images", "open_recording"]

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_RICHEST: dict[str, Mode] = {"right": "stereo", "depth": "rgbd", "": "mono"}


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
    split: str = "none",
) -> Recording:
    """Return the recording at a path, in `mode` or else the richest that it allows.

    `calib` goes before the recording's own calibration. `fps` stamps frames that have no stamps. `with_right` keeps
    the right camera in mono mode, for `stereo_start`. docs/recordings.md describes the rest under their options.
    """
    for name, value, high in (("--fps", fps, 1e4), ("--depth-scale", depth_scale, 1e6)):
        if value is not None and not 1e-3 <= value <= high:
            raise InputError(f"{name} {value:g} is out of range; use 0.001 to {high:.0f}")
    if split not in SPLITS:
        raise InputError(f"--split {split} is not an option; use one of {', '.join(SPLITS)}")
    needed = "right" if mode == "stereo" or with_right else "depth" if mode == "rgbd" else ""
    right, depth = (needed == kind or not (mode or needed) for kind in ("right", "depth"))
    files = [Path(file).expanduser() if file else None for file in (calib, calib_right)]
    request = Request(files[0], fps, right, depth, tuple(topics), depth_scale, rectified, split != "none")
    place, source = find_source(Path(path).expanduser(), replace(request, right=right and not request.split))
    if request.split:
        source = with_split_views(source, split, right)
    if needed and source.partner != needed:
        use = "stereo_start" if with_right else f"{mode} mode"
        other = ", or --split if each image holds both views side by side" if needed == "right" else ""
        raise InputError(f"{place} has no {needed} images, which {use} needs; use plain --mode mono{other}")

    partner = source.partner
    wanted = Wanted(
        image_size(place, source.encoded_frames()), partner == "right" or source.rectify, source.first_camera, rectified
    )
    try:
        rig = _rig(place, source, wanted, files[0], files[1])
    except InputError:
        if not request.split:
            _check_one_view(place, source, wanted, files)
        raise
    if partner == "right" and rig.right is None:
        fault = f"{place} has right images, but its calibration has one camera"
        if needed:
            raise InputError(f"{fault}; give a stereo calibration with --calib, or add --calib-right FILE")
        _log.warning("%s, so the mode is mono; for stereo give a calibration of both", fault)
        partner = ""
    for camera in filter(None, (rig.camera, rig.right if partner == "right" else None)):
        if fault := intrinsics_fault(camera if calib else source.whole_sensor(camera)):
            _log.warning("%s: %s", calib or place, fault)
            break
    source = with_registered_depth(source, rig.camera)
    final_rig, rectify = rectifier(rig) if source.rectify and not rectified else (rig, lambda frame: frame)

    def colour_frames() -> Iterator[Frame]:
        return map(rectify, decode_frames(place, source.encoded_frames(), rig, partner))

    return Recording(
        name=Path(path).resolve().name,
        layout=source.layout,
        mode=mode or ("mono" if with_right else _RICHEST[partner]),
        rig=final_rig if partner == "right" else Rig(final_rig.camera),
        length=source.length,
        frames=lambda: map(in_grey, colour_frames()),
        groundtruth=_optional(source.groundtruth, "ground truth"),
        colour_frames=colour_frames,
        imu=lambda: source.imu and _optional(source.imu, "IMU"),
        has_imu=source.imu is not None,
        resampled=final_rig is not rig,
    )


def open_images(path: Path, topic: str | None = None) -> tuple[int, Callable[[], Iterator[Array]]]:
    """Return how many images a recording's main camera took and a pass over them, grey. It needs no calibration."""
    place, source = find_source(path.expanduser(), Request(right=False, depth=False, topics=(topic,) if topic else ()))
    width, height = image_size(place, source.encoded_frames())
    with naming(place):
        size_only = Rig(Camera(width, height, 1, 1, 0, 0))
    return source.length, lambda: (
        in_grey(frame).image for frame in decode_frames(place, source.encoded_frames(), size_only, "")
    )


def _rig(place: Path, source: Source, wanted: Wanted, calib: Path | None, calib_right: Path | None) -> Rig:
    own = source.calibration
    if calib and calib.is_dir():
        calib = own if isinstance(own, Path) and own.parent == calib else calibration_near(calib) or calib
    calibration = calib or own
    if calibration is None:
        raise InputError(f"{place} has no calibration; give --calib FILE, which `vo_ros calibrate` can make")
    return read_calibration(calibration, wanted, calib_right) if isinstance(calibration, Path) else calibration(wanted)


def _check_one_view(place: Path, source: Source, wanted: Wanted, files: list[Path | None]) -> None:
    """Name the cause if a calibration that does not fit the images fits half of one."""
    assert wanted.size is not None
    for size in view_sizes(wanted.size):
        try:
            _rig(place, source, replace(wanted, size=size), *files)
        except InputError:
            continue
        with naming(place):
            check_one_view(wanted.size, size, "--split ")


def _optional(read: Callable[[], _T], what: str) -> _T | None:
    """A fault in what the odometry does not need must not stop it."""
    try:
        return read()
    except InputError as error:
        _log.warning("%s; going on without the %s", error, what)
        return None
