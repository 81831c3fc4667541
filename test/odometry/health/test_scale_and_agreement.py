"""Mono's scale through a turn, calibrations that are far off, and evidence that disagrees."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from odometry.clips import RIG, SHAPE, drive, follow, misses, said, sigma, with_focal

from vo_ros.odometry.health.mono_scale import MonoScale
from vo_ros.recordings.scene import street_rig

TURN = (20, 0.25, 0), (30, 0, 5), (20, 0.25, 0)
BEND = (10, 0.8, 0), (20, 0.8, 4), (6, 0.8, 0)


def length(estimates, first, last):
    return np.linalg.norm((estimates[last].world_from_camera - estimates[first].world_from_camera)[:3, 3])


def test_a_turn_on_the_spot_loses_the_scale_and_says_so():
    estimates = follow("mono", drive("mono", *TURN)[0])
    assert 25 < said(estimates, "scale was lost")[0] < 50 and all(e.state == "tracking" for e in estimates[3:])
    before, after = length(estimates, 8, 18), length(estimates, 58, 68)
    assert 0.4 < after / before < 2.5 and sigma(estimates[-1].pose_covariance) > 2 * abs(after - before) / 3


def test_the_cameras_height_brings_the_scale_back_within_two_metres():
    estimates = follow("mono", drive("mono", *TURN)[0], camera_height=1.65)
    assert estimates[19].metric and not estimates[49].metric and all(e.metric for e in estimates[58:])
    assert length(estimates, 58, 68) == pytest.approx(2.5, rel=0.05) and not estimates[-1].warning


def test_a_turn_along_an_arc_keeps_the_scale():
    estimates = follow("mono", drive("mono", *BEND)[0])
    assert not any(estimate.warning for estimate in estimates) and estimates[-1].resets == 0


@pytest.mark.parametrize(("factor", "words"), [(0.8, "too short"), (1.2, "too long"), (1.01, None)])
@pytest.mark.parametrize("mode", ["stereo", "rgbd", "mono"])
def test_the_motion_shows_a_wrong_focal_length(mode, factor, words):
    frames, ground_truth = drive(mode, *BEND)
    estimates = follow(mode, frames, with_focal(RIG, factor))
    if words is None:
        assert not any(estimate.warning for estimate in estimates)
    else:
        assert words in estimates[-1].warning
        assert mode == "mono" or misses(estimates, ground_truth)[-1] < 3 * sigma(estimates[-1].pose_covariance)


def test_a_pair_that_is_too_narrow_for_the_scene_is_named():
    rig = street_rig(400, 300, baseline_m=0.02)
    estimates = follow("stereo", drive("stereo", (6, 0.5, 0), rig=rig)[0], rig)
    assert "too far" in estimates[-1].warning and sigma(estimates[-1].pose_covariance) > 0.05 * 3


def test_depth_that_does_not_belong_to_the_image_widens_the_covariance():
    frames, ground_truth = drive("rgbd", *BEND)
    estimates = follow(
        "rgbd", [replace(frame, depth=frame.depth * np.float32(1 + 0.3 * np.sin(i))) for i, frame in enumerate(frames)]
    )
    assert said(estimates, "depths disagree")
    assert misses(estimates, ground_truth)[-1] < 3 * sigma(estimates[-1].pose_covariance)


def test_an_image_that_wobbles_widens_the_covariance():
    frames = drive("rgbd", *BEND)[0]
    x, y = np.meshgrid(*(np.arange(size, dtype=np.float32) for size in SHAPE[::-1]))
    shaken = [
        replace(f, image=cv2.remap(f.image, np.float32(x + 3 * np.sin(y / 30 + 1.3 * i)), y, cv2.INTER_LINEAR))
        for i, f in enumerate(frames)
    ]
    estimates = follow("rgbd", shaken)
    assert said(estimates, "parts of the image disagree")
    assert sigma(estimates[-1].pose_covariance) > 3 * sigma(follow("rgbd", frames)[-1].pose_covariance)


def test_a_leap_that_no_robot_can_make_is_named():
    frames = drive("rgbd", (20, 0.25, 0), fps=30)[0]
    skipping = [replace(frame, stamp_ns=frames[i].stamp_ns) for i, frame in enumerate(frames[:10] + frames[12:])]
    estimates = follow("rgbd", skipping)
    assert said(estimates, "leapt")[0] == 10 and sigma(estimates[10].twist_covariance) > 15 / 3


def test_only_the_old_landmarks_mend_a_lost_scale():
    scale = MonoScale(guessed=False)
    for ids, lost in [(range(0, 100, 2), False), (range(5), True), (range(1, 100, 2), True), (range(0, 40, 2), False)]:
        scale.add_keyframe(np.array(ids))
        assert scale.lost == lost
