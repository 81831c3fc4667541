"""`vo_ros render`: write the rendered scene as a recording, with its ground truth."""

import argparse
import re
import shlex
from pathlib import Path

import cv2

from vo_ros.errors import InputError
from vo_ros.odometry.frame import MODES
from vo_ros.recordings.scene import flight_route, street, street_rig
from vo_ros.recordings.scene.filming import HEIGHTS_M, PLACES
from vo_ros.recordings.scene.saving import save
from vo_ros.recordings.trajectory import read_trajectory
from vo_ros.report.output import writing_to
from vo_ros.report.progress import progress

#: Each numeric option's type, default, limits and meaning.
_NUMBERS = {
    "frames": (int, None, (1, 1_000_000), "default: the whole route"),
    "seed": (int, 0, (0, 2**32), "another seed builds another street"),
    "fps": (float, 10.0, (0.1, 1000), "frames a second"),
    "focal": (float, None, (16, 50_000), "in pixels; default: 81 degrees from side to side"),
    "baseline": (float, 0.54, (0.001, 2), "in metres; 0.11 suits a room"),
    "height": (float, None, (0.1, 50), "metres above the ground; default: 1.65, and 4 in planar mode"),
    "noise": (float, 2.0, (0, 100), "standard deviation in grey levels"),
    "depth-noise": (float, 0.0005, (0, 0.1), "standard deviation in metres at 1 m, growing with the square"),
    "blur": (float, 0.0, (0, 20), "standard deviation in pixels"),
    "exposure": (float, 0.0, (0, 1), "the share by which brightness swings, such as 0.25"),
    "motion-blur": (float, 0.0, (0, 0.1), "seconds for which each row is exposed, such as 0.008"),
    "readout": (float, 0.0, (0, 0.1), "a rolling shutter's seconds from the top row to the bottom, such as 0.03"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add("--mode", choices=MODES, default="stereo", help="planar looks down (default: stereo)")
    add("--route", metavar="FILE", type=Path, help="poses of a forward camera, one a frame (default: a closed loop)")
    add("--size", metavar="WxH", default="640x480", help="default: 640x480")
    for name, (kind, default, _, meaning) in _NUMBERS.items():
        meaning += "" if default is None else f" (default: {default:g})"
        add(f"--{name}", metavar="N", type=kind, default=default, help=meaning)
    add("--moving-object", action="store_true", help="a lorry crosses, filling a third of the image")
    add("--identical-facades", action="store_true", help="one house over and over")
    add("--still", action="store_true", help="the camera stays at its first pose")
    add("--imu", action="store_true", help="add a consumer IMU at 200 Hz, with noise and drifting biases")
    add("--flight", action="store_true", help="an agile drone's route, in place of --route; use with --fps 30")
    add("--place", choices=PLACES, default="street", help="the others are plain, with few corners (default: street)")


def run(options: argparse.Namespace) -> int:
    """Render and save the frames."""
    for name, (_, _, (least, most), _) in _NUMBERS.items():
        if (value := getattr(options, name.replace("-", "_"))) is not None and not least <= value <= most:
            raise InputError(f"--{name} {value} is out of range; use {least} to {most}")
    if not (size := re.fullmatch(r"(\d{1,9})x(\d{1,9})", options.size.lower())):
        raise InputError(f"--size {options.size} cannot be read; write it like 640x480")
    route = read_trajectory(options.route) if options.route else None
    if route is not None and not route.has_rotation:
        raise InputError(f"{options.route} holds positions only; give a route with orientations")
    poses = None if route is None else route.poses
    if options.flight:
        if route is not None:
            raise InputError("--flight and --route each give a route; leave one out")
        poses = flight_route(options.frames or 300, options.fps)
    cv2.setNumThreads(1)
    recording = street(
        options.mode,
        options.frames,
        seed=options.seed,
        route=poses,
        rig=street_rig(int(size[1]), int(size[2]), options.focal, options.baseline),
        fps=options.fps,
        height_m=options.height,
        noise=options.noise,
        depth_noise=options.depth_noise,
        blur_px=options.blur,
        exposure=options.exposure,
        moving_object=options.moving_object,
        identical_facades=options.identical_facades,
        still=options.still,
        imu=options.imu,
        motion_blur_s=options.motion_blur,
        readout_s=options.readout,
        place=options.place,
    )
    with writing_to(options.out):
        if any(options.out.iterdir()):
            raise InputError(f"{options.out} is not empty, and old frames would mix with new; choose another --out")
        save(recording, options.out, progress(recording.frames(), recording.length))
    planar = f" --mode planar --set plane_distance={options.height or HEIGHTS_M['planar']:g}"
    print(f"Rendered {recording.length} frames. Next:")
    print(f"  vo_ros run {shlex.quote(str(options.out))} --out result{planar * (options.mode == 'planar')}")
    return 0
