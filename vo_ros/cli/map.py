"""`vo_ros map`: print what a saved map holds, and export its landmarks and keyframes."""

import argparse
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import numpy as np

from vo_ros.errors import InputError
from vo_ros.features.view import sample
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.loops.similarity import rigid
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Landmarks
from vo_ros.recordings.map_file import VERSION, read_map
from vo_ros.recordings.trajectory import pose_line
from vo_ros.report.cloud import CloudWriter
from vo_ros.report.output import writing_to
from vo_ros.report.tables import headed

_OUTPUTS = ("map_landmarks.ply", "map_keyframes.tum")
_MOST_KEYFRAMES = next(key.metadata["limits"][1] for key in fields(Config) if key.name == "loop_max_keyframes")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("file", metavar="FILE", type=Path, help="a map that save_map wrote")
    parser.add_argument("--out", metavar="DIR", type=Path, help=f"export {' and '.join(_OUTPUTS)} to this folder")


def run(options: argparse.Namespace) -> int:
    """Describe the map, and export it if asked."""
    saved = read_map(options.file, _MOST_KEYFRAMES)
    lines = {"file": f"{options.file}, version {VERSION}, {options.file.stat().st_size / 1e6:.1f} MB"} | _describe(
        saved
    )
    if options.out is not None:
        cloud, poses = (options.out / name for name in _OUTPUTS)
        if options.file.resolve() in (cloud.resolve(), poses.resolve()):
            raise InputError(f"{options.file} would be overwritten by the export; choose another --out")
        with writing_to(options.out):
            _export(saved, cloud, poses)
        lines["exported"] = f"{cloud}, {poses}"
    print(headed(lines))
    return 0


def _describe(saved: SavedMap) -> dict[str, str]:
    keyframes, placed = saved.keyframes, saved.placed()
    extent = " x ".join(f"{side:.1f}" for side in np.ptp(saved.poses[placed, :3, 3], axis=0))
    apart = "" if placed.all() else f", of which {(~placed).sum()} are of runs that never found themselves in the map"
    cameras = dict.fromkeys(f"{k.camera.width}x{k.camera.height} {k.camera.model}" for k in keyframes)
    ros = saved.ros_from_map is not None and np.array_equal(saved.ros_from_map, np.eye(4))
    return {
        "keyframes": f"{len(keyframes)}{apart}",
        "landmarks": str(len(saved.landmarks()[0])),
        "loops": str(saved.edges["loop"].sum()),
        "runs": str(len({keyframe.run for keyframe in keyframes})),
        "images": ", ".join(cameras),
        "extent": f"{extent} {'m' if saved.metric else 'in units of its own (the scale is unknown)'}",
        "frame": "a node's map frame (x forward, z up)" if ros else "the first camera's (x right, y down, z forward)",
        "gravity": " ".join(f"{part:.4f}" for part in saved.down) if saved.down.any() else "unknown",
    }


def _export(saved: SavedMap, cloud: Path, poses: Path) -> None:
    points, sources = saved.landmarks()
    greys = np.zeros(len(points))
    for run in np.split(np.arange(len(points)), np.flatnonzero(np.diff(sources[:, 0])) + 1) if len(points) else ():
        keyframe = saved.keyframes[sources[run[0], 0]]
        greys[run] = sample(keyframe.view().image, keyframe.pixels[sources[run, 1]])
    with closing(CloudWriter(cloud)) as writer:
        writer.add(Landmarks(np.arange(len(points)), points, greys))
    numbers = np.flatnonzero(saved.placed())
    poses.write_text("".join(pose_line(saved.keyframes[n].stamp_ns, rigid(saved.poses[n])) for n in numbers))
