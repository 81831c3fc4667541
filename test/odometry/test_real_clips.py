"""The guard on accuracy, and every selectable method, on real recordings."""

import argparse
import json
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
from odometry.test_rendered import follow, share_inside

from vo_ros.cli.inputs import add_config_arguments, add_recording_arguments, config_from, recording_from
from vo_ros.recordings.trajectory import read_trajectory
from vo_ros.report.metrics import evaluate_run
from vo_ros.report.runner import run_through

#: The greatest ATE in metres: about a third above what docs/figures.md gives.
LIMITS_M = {
    "kitti06.stereo": 0.055,
    "kitti06.mono": 0.05,
    "kitti00.mono": 0.4,
    "kitti_raw.stereo": 0.26,
    "kitti_raw.mono": 0.48,
    "euroc_mh01.stereo": 0.0045,
    "euroc_mh01.mono": 0.005,
    "tum_fr1_rpy.rgbd": 0.03,
    "kitchen.rgbd": 0.053,
    "parking.mono": 0.06,
    "checkerboard.mono": 0.002,
    "malaga07.mono": 0.24,
}


@lru_cache(1)
def load(data, name):
    case, parser = json.loads((data / "cases.json").read_text())[name], argparse.ArgumentParser()
    add_recording_arguments(parser)
    add_config_arguments(parser)
    words = [str(data / word) if word.endswith(".yaml") else word for word in case["args"]]
    options = parser.parse_args([str(data / case["path"]), "--mode", case["mode"], *words])
    recording = recording_from(options)
    frames, ground_truth = list(recording.frames()), read_trajectory(data / case["groundtruth"])
    return replace(recording, frames=lambda: iter(frames), groundtruth=None), config_from(options), ground_truth


def run(data, name, **settings):
    """Return the ATE, the share of frames that were tracked, and the result."""
    recording, config, ground_truth = load(data, name)
    result = run_through(recording, config.updated(settings))
    ate_m = evaluate_run(ground_truth, result.trajectory, with_scale=recording.mode == "mono").figures["ate_m"]
    return ate_m, result.report()["tracked"] / len(result.rows), result


@pytest.mark.parametrize("name", LIMITS_M)
def test_accuracy(data, name):
    ate_m, coverage, result = run(data, name)
    assert ate_m < LIMITS_M[name] and result.resets == 0
    assert coverage >= (0.92 if name.endswith("mono") else 0.97)


def test_the_twist_covariance_holds_on_a_real_drone(data):
    recording, _, ground_truth = load(data, "euroc_mh01.stereo")
    assert share_inside(follow(recording.rig, "stereo", recording.frames()), ground_truth.poses) >= 0.85


@pytest.mark.parametrize(
    ("name", "fixed", "key", "values"),
    [
        ("kitti06.stereo", {}, "motion", "2d3d 3d3d direct"),
        ("kitti06.stereo", {}, "pnp", "p3p epnp dlt"),
        ("kitti06.stereo", {}, "detector", "shi_tomasi harris fast orb sift"),
        ("kitti06.stereo", {}, "matcher", "klt block descriptor projection"),
        ("kitti06.stereo", {}, "refine", "none pose structure window photometric epipolar"),
        ("kitti06.mono", {}, "motion", "2d3d 2d2d"),
        ("kitti06.mono", {}, "essential", "eight_point five_point opencv"),
        ("kitti06.mono", {"motion": "2d2d"}, "essential", "eight_point five_point opencv"),
    ],
)
def test_every_method_tracks_and_changes_what_runs(data, name, fixed, key, values):
    ends = set()
    for value in values.split():
        ate_m, coverage, result = run(data, name, **fixed, **{key: value})
        assert ate_m < 1 and coverage >= 0.9, value
        ends.add(result.trajectory.poses[-1].tobytes())
    assert len(ends) == len(values.split())


@pytest.mark.parametrize("name", ["kitchen.rgbd", "tum_fr1_rpy.rgbd"])
def test_direct_tracks_blurred_rooms(data, name):
    ate_m, coverage, result = run(data, name, motion="direct")
    assert ate_m < 0.07 and coverage >= 0.97 and result.resets == 0


def test_direct_does_not_run_away_on_far_points(data):
    assert run(data, "kitti06.stereo", motion="direct")[0] < 0.1


@pytest.mark.parametrize("name", ["kitti06.mono", "kitti00.mono"])
def test_camera_height_gives_the_path_its_length(data, name):
    result = run(data, name, camera_height=1.65)[2]
    ours, true = (
        np.linalg.norm(np.diff(trajectory.poses[:, :3, 3], axis=0), axis=1).sum()
        for trajectory in (result.trajectory, load(data, name)[2])
    )
    assert result.metric and ours == pytest.approx(true, rel=0.05)
