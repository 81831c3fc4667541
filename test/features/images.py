"""Real frames for the tests of the selectable methods."""

from itertools import islice

import numpy as np

from vo_ros.features.corners import choose_corners
from vo_ros.features.view import View
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.trajectory import read_trajectory


def real_frames(data, name, count):
    """Return the camera, the first frames and their true `world_from_camera` of kitti06, kitchen or tum_fr1_rpy."""
    if name == "kitti06":
        recording = open_recording(data / "kitti06/sequences/06", "mono")
    else:
        recording = open_recording(data / name, calib=data / name / "camera.yaml")
    ground_truth = read_trajectory(data / "groundtruth" / f"{name}.tum")
    return recording.rig.camera, list(islice(recording.frames(), count)), ground_truth.poses[:count]


def spread_corners(image, detector="shi_tomasi"):
    return choose_corners(View.of(image), np.zeros((0, 2)), np.zeros((0, 2)), 250, None, detector)
