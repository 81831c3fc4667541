"""What the odometry promises, on the rendered street."""

import pickle
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from scipy.stats import chi2

from vo_ros.errors import InputError
from vo_ros.geometry.alignment import align
from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import invert, make_pose, se3_log, transform
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import street, street_rig

RIG = street_rig(480, 360)


@cache
def film(mode, count, **options):
    recording = street(mode, count, **{"rig": RIG} | options)
    return recording.rig, list(recording.frames()), recording.groundtruth.poses


def follow(rig, mode, frames, **settings):
    odometry = Odometry(rig, mode, Config(**settings))
    return [odometry.step(frame) for frame in frames]


def errors(estimates, ground_truth):
    """Return the position errors of the frames that have a pose, after one alignment."""
    posed = [index for index, estimate in enumerate(estimates) if estimate.world_from_camera is not None]
    ours, theirs = np.array([estimates[index].world_from_camera[:3, 3] for index in posed]), ground_truth[posed, :3, 3]
    motion, scale = align(ours, theirs, with_scale=not estimates[-1].metric)
    return np.linalg.norm(transform(motion, scale * ours) - theirs, axis=1)


def share_inside(estimates, ground_truth):
    """Return the share of frames whose true twist lies in the 95% region of the published one."""
    inside = []
    for before, after, step in zip(
        estimates[1:], estimates[2:], invert(ground_truth[1:-1]) @ ground_truth[2:], strict=False
    ):
        miss = after.twist - se3_log(step) / ((after.stamp_ns - before.stamp_ns) * 1e-9)
        inside.append(miss @ np.linalg.solve(after.twist_covariance, miss) < chi2.ppf(0.95, 6))
    return np.mean(inside)


@pytest.mark.parametrize(("mode", "limit_m"), [("stereo", 0.05), ("rgbd", 0.05), ("mono", 0.2)])
def test_each_mode_follows_the_street_and_gives_the_same_bytes_twice(mode, limit_m):
    rig, frames, ground_truth = film(mode, 60)
    first, second = follow(rig, mode, frames), follow(rig, mode, frames)
    assert [estimate.state for estimate in first[2:]] == ["tracking"] * 58
    assert first[-1].metric == (mode != "mono") and errors(first, ground_truth).max() < limit_m
    np.testing.assert_array_equal(first[-1].world_from_camera, second[-1].world_from_camera)


@pytest.mark.parametrize("mode", ["stereo", "rgbd"])
@pytest.mark.slow
def test_a_minute_of_standing_still_moves_less_than_a_millimetre(mode):
    recording = street(mode, 600, still=True)
    estimates = follow(recording.rig, mode, recording.frames())
    assert max(np.linalg.norm(estimate.world_from_camera[:3, 3]) for estimate in estimates) < 1e-3


@pytest.mark.parametrize(("mode", "seed"), [("stereo", 0), ("rgbd", 1), ("mono", 2)])
@pytest.mark.slow
def test_a_lorry_across_a_third_of_the_image_does_not_drag_the_pose(mode, seed):
    recording = street(mode, 60, seed=seed, moving_object=True)
    estimates = follow(recording.rig, mode, recording.frames())
    assert estimates[-1].resets == 0 and errors(estimates, recording.groundtruth.poses).max() < 0.2


@pytest.mark.slow
def test_the_twist_covariance_is_calibrated():
    shares = []
    for mode, seed in [("stereo", 0), ("rgbd", 1), ("stereo", 2)]:
        recording = street(mode, 120, seed=seed)
        shares.append(share_inside(follow(recording.rig, mode, recording.frames()), recording.groundtruth.poses))
    assert 0.9 <= np.mean(shares) <= 0.99


def test_the_covariance_grows_with_distance_and_widens_on_poor_images():
    rig, frames, _ = film("stereo", 60)
    sharp = follow(rig, "stereo", frames)
    assert (np.diff([np.trace(estimate.pose_covariance[:3, :3]) for estimate in sharp[::10]]) > 0).all()
    usual = np.median([np.trace(estimate.twist_covariance) for estimate in sharp[2:20]])
    bare = [replace(frame, image=frame.image.copy()) for frame in frames[:20]]
    for frame in bare:
        frame.image[:, 200:] = frame.image[200:] = 128
    for poor in (film("stereo", 20, blur_px=2.5)[1], bare):
        assert np.median([np.trace(e.twist_covariance) for e in follow(rig, "stereo", poor)[2:]]) > 2 * usual


@pytest.mark.parametrize("mode", ["stereo", "rgbd", "mono"])
def test_a_covered_lens_coasts_goes_quiet_and_resumes_from_the_last_pose(mode):
    rig, frames, _ = film(mode, 60)
    dark = [replace(f, image=np.zeros_like(f.image)) if 20 <= i < 40 else f for i, f in enumerate(frames)]
    estimates = follow(rig, mode, dark)
    states = [estimate.state for estimate in estimates]
    assert states[20:40] == ["coasting"] * 5 + ["lost"] * 15 and set(states[43:]) == {"tracking"}
    assert all(estimate.reason and estimate.world_from_camera is None for estimate in estimates[25:40])
    assert (np.diff([np.trace(estimate.twist_covariance) for estimate in estimates[19:25]]) > 0).all()
    resumed = estimates[states.index("tracking", 40)]
    np.testing.assert_allclose(resumed.world_from_camera, estimates[24].world_from_camera, atol=1e-9)
    speeds = [np.linalg.norm(estimates[index].twist[:3]) for index in (19, -1)]
    assert resumed.resets == 1 and 0.5 < speeds[1] / speeds[0] < 2


def test_mono_waits_while_the_camera_only_turns():
    rig, frames, _ = film("mono", 60)
    matrix, turning = rig.camera.matrix, []
    for index in range(15):
        warp = matrix @ so3_exp(np.array([0.002, 0.01, 0.003]) * index) @ np.linalg.inv(matrix)
        turning.append(replace(frames[index], image=cv2.warpPerspective(frames[0].image, warp, (480, 360))))
    estimates = follow(rig, "mono", turning)
    assert {estimate.state for estimate in estimates} == {"initializing"} and "parallax" in estimates[-1].reason


def test_stereo_start_needs_one_pair_only():
    rig, frames, ground_truth = film("stereo", 60)
    lone = [frame if index == 1 else replace(frame, right=None) for index, frame in enumerate(frames)]
    estimates = follow(rig, "mono", lone, stereo_start=True)
    assert "right image" in estimates[0].reason
    assert estimates[-1].metric and errors(estimates, ground_truth).max() < 0.5


def test_the_map_stops_growing():
    rig, frames, _ = film("rgbd", 60)
    odometry, sizes = Odometry(rig, "rgbd", Config(max_tracks=80)), []
    for index, frame in enumerate((frames + frames[-2:0:-1]) * 3):
        odometry.step(replace(frame, stamp_ns=index * 10**8))
        assert len(odometry.landmarks().ids) <= 6 * 80
        if index % 118 == 117:
            sizes.append(len(pickle.dumps(odometry)))
    assert sizes[-1] < 1.001 * sizes[0]


def test_no_track_lies_on_the_mask():
    rig, frames, _ = film("stereo", 60)
    mask = np.full((360, 480), 255, np.uint8)
    mask[250:] = 0
    odometry = Odometry(rig, "stereo", mask=mask)
    assert 200 < max(odometry.step(frame).pixels[:, 1].max() for frame in frames[:15]) < 250


def test_faults_of_a_stereo_pair_are_named():
    rig, frames, _ = film("stereo", 60)
    assert not any(estimate.warning for estimate in follow(rig, "stereo", frames))
    swapped = follow(rig, "stereo", [replace(frame, image=frame.right, right=frame.image) for frame in frames[:5]])
    assert all("swapped" in estimate.warning and estimate.world_from_camera is None for estimate in swapped)
    askew = replace(rig, right_from_left=make_pose(so3_exp(np.radians([1.5, 0, 1])), np.zeros(3)) @ rig.right_from_left)
    raw = street("stereo", 20, rig=askew)
    assert "rectified" in follow(rig, "stereo", raw.frames())[0].warning
    estimates = follow(askew, "stereo", raw.frames())
    assert not estimates[-1].warning and errors(estimates, raw.groundtruth.poses).max() < 0.05


def test_bad_frames_are_refused_and_change_nothing():
    rig, frames, _ = film("stereo", 60)
    with pytest.raises(InputError, match="second camera"):
        Odometry(Rig(rig.camera), "stereo")
    odometry = Odometry(rig, "stereo")
    odometry.step(frames[0])
    for words, change in [
        ("480x360", {"image": frames[1].image[:100]}),
        ("480x360", {"right": frames[1].right[:100]}),
        ("uint8", {"image": frames[1].image.astype(float)}),
        ("no right image", {"right": None}),
        ("time order", {"stamp_ns": 0}),
    ]:
        with pytest.raises(InputError, match=words):
            odometry.step(replace(frames[1], **change))
    expected = follow(rig, "stereo", frames[:2])[1]
    np.testing.assert_array_equal(odometry.step(frames[1]).world_from_camera, expected.world_from_camera)


@pytest.mark.parametrize("mode", ["mono", "stereo", "rgbd", "planar"])
def test_no_image_gives_a_pose_that_is_not_finite(mode):
    rig, frames, _ = film(mode, 60)
    rng, odometry = np.random.default_rng(0), Odometry(rig, mode)
    for index in range(80):
        frame = frames[rng.integers(60) if index % 7 == 0 else index % 60]
        if index % 11 in (5, 6):
            frame = replace(frame, image=rng.integers(0, 256 if index % 2 else 3, (360, 480), np.uint8))
        if mode == "rgbd" and index % 5 == 0:
            frame = replace(frame, depth=np.full((90, 120), rng.choice([0, np.nan, np.inf, 1e-3, 1e4]), np.float32))
        estimate = odometry.step(replace(frame, stamp_ns=index * 10**8))
        assert estimate.world_from_camera is None or np.isfinite(estimate.world_from_camera).all()
        assert np.linalg.eigvalsh(estimate.twist_covariance).min() > 0
        assert np.isfinite(odometry.landmarks().points).all()
