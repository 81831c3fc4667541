"""Print what loop closure costs as its map fills up. This is a measurement and no test: `python scaling.py`."""

import gc
import resource
import tempfile
import time
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import cv2
import numpy as np

from vo_ros.loops.atlas import Atlas
from vo_ros.loops.graph import PoseGraph
from vo_ros.loops.keyframe import MOST_POINTS, Describer, Keyframe
from vo_ros.loops.maps.keeper import MapKeeper
from vo_ros.loops.maps.saved import SavedMap
from vo_ros.odometry.config import Config
from vo_ros.odometry.frame import Estimate, Snapshot
from vo_ros.recordings.map_file import read_map, write_map
from vo_ros.recordings.scene import loop_route, street, street_rig

RIG, CAP = street_rig(), Config().loop_max_keyframes


def keyframes() -> Iterator[Keyframe]:
    """Yield views 3 m apart, with their true poses, of one new street after another."""
    describer, ones = Describer(RIG.camera, "stereo", Config()), np.ones(MOST_POINTS)
    for seed in count():
        gc.collect()  # the last street's textures are no part of the map
        recording = street("mono", seed=seed, route=loop_route(300, 3.0), rig=RIG)
        for frame, pose in zip(recording.frames(), recording.groundtruth.poses, strict=True):
            pixels = cv2.goodFeaturesToTrack(frame.image, MOST_POINTS, 0.001, 15)[:, 0]
            snapshot = Snapshot(
                frame.image, True, np.arange(len(pixels)), ones[: len(pixels)] / 15, ones[: len(pixels)]
            )
            yield describer.describe(
                Estimate(0, "tracking", world_from_camera=pose, resets=seed, pixels=pixels, snapshot=snapshot)
            )


def save_and_load(atlas: Atlas) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, marks = Path(folder) / "map", [time.process_time()]
        write_map(path, SavedMap(atlas.keyframes, atlas.graph.poses, atlas.graph.edges, atlas.down))
        marks.append(time.process_time())
        saved = read_map(path, CAP)
        marks.append(time.process_time())
        MapKeeper(RIG, "stereo", Config(), saved)
        marks.append(time.process_time())
        seconds = "saving {:.1f} s, reading {:.1f} s, indexing {:.1f} s".format(*np.diff(marks))
        print(f"{len(saved.keyframes)} keyframes in {path.stat().st_size / 1e6:.0f} MB: {seconds}")


def main() -> None:
    cv2.setNumThreads(1)
    atlas, seconds = Atlas(PoseGraph(True), CAP), []
    for added, keyframe in enumerate(islice(keyframes(), 2 * CAP), 1):
        start = time.process_time()
        atlas.add(keyframe)
        seconds.append(time.process_time() - start)
        if added in (1, 500, CAP, CAP * 3 // 2, 2 * CAP):
            query_ms, peak_mb = 1e3 * np.mean(seconds[-100:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{added} added, {len(atlas.keyframes)} kept: {query_ms:.2f} ms a query, process at {peak_mb:.0f} MB")
    save_and_load(atlas)


if __name__ == "__main__":
    main()
