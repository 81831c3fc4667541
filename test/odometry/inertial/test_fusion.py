"""Visual-inertial odometry on rendered flights and drives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from odometry.clips import RIG, driven, misses, said, sigma
from scipy.ndimage import uniform_filter1d

from vo_ros.errors import InputError
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import make_pose, se3_exp
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.odometry.config import Config
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import flight_route, street


@cache
def swaying(mode):
    """Four seconds at 15 Hz, in motion from the first frame."""
    times = np.arange(60)[:, None] / 15
    twists = np.sin(times * [2.3, 3.1, 1.7, 2.9, 2.1, 3.7]) * [0.5, 0.2, 0.3, 0.08, 0.15, 0.08] + times * [
        0,
        0,
        1.5,
        0,
        0,
        0,
    ]
    return filmed(mode, se3_exp(twists), 15)


def filmed(mode, route, fps, **options):
    recording = street(mode, route=route, rig=RIG, fps=fps, imu=True, **options)
    return list(recording.frames()), recording.groundtruth.poses, recording.imu()


def fly(mode, frames, imu, mount=True, at_once=False):
    calibration = ImuCalibration(imu.camera_from_imu if mount else None)
    odometry, given, estimates = Odometry(RIG, mode, Config(use_imu=True), imu=calibration), 0, []
    for frame in frames:
        due = (
            len(imu.stamps_ns)
            if at_once
            else np.searchsorted(imu.stamps_ns, odometry.imu_needed_ns(frame.stamp_ns)) + 1
        )
        odometry.add_imu(imu.stamps_ns[given:due], imu.angular_velocity[given:due], imu.acceleration[given:due])
        given = max(given, due)
        estimates.append(odometry.step(frame))
    return estimates


def tilts_deg(estimates, ground_truth):
    downs = [
        (e.gravity @ e.world_from_camera[:3, :3], pose[1, :3])
        for e, pose in zip(estimates, ground_truth, strict=True)
        if e.gravity is not None
    ]
    return np.degrees([np.linalg.norm(np.cross(ours / 9.81, true)) for ours, true in downs])


def during(imu, start_s, end_s):
    return ((imu.stamps_ns > start_s * 1e9) & (imu.stamps_ns < end_s * 1e9))[:, None]


def only(imu, kept):
    return replace(
        imu,
        stamps_ns=imu.stamps_ns[kept],
        angular_velocity=imu.angular_velocity[kept],
        acceleration=imu.acceleration[kept],
    )


@pytest.mark.parametrize("mode", ["stereo", "rgbd", "mono"])
def test_it_starts_in_motion_and_gives_metres_and_gravity(mode):
    frames, ground_truth, imu = swaying(mode)
    estimates = fly(mode, frames, imu)
    first = [estimate.state for estimate in estimates].index("tracking")
    assert first < (25 if mode == "mono" else 1) and all(e.metric and not e.warning for e in estimates[first:])
    np.testing.assert_allclose(estimates[first].world_from_camera, np.eye(4), atol=1e-9)
    assert misses(estimates, ground_truth).max() < 0.1 and tilts_deg(estimates, ground_truth)[-15:].max() < 0.5
    assert np.abs(np.diff(misses(estimates, ground_truth))).max() < 0.02  # no jump


def test_samples_that_come_early_change_nothing():
    frames, _, imu = swaying("stereo")
    timely, early = (fly("stereo", frames[:25], imu, at_once=at_once)[-1] for at_once in (False, True))
    np.testing.assert_array_equal(timely.world_from_camera, early.world_from_camera)
    np.testing.assert_array_equal(timely.gravity, early.gravity)


@pytest.mark.parametrize("offset_ms", [-100, 100])
def test_the_time_offset_and_an_unknown_mount_are_found(offset_ms):
    frames, _, imu = swaying("stereo")
    state = fly("stereo", frames, replace(imu, stamps_ns=imu.stamps_ns + offset_ms * 10**6), mount=False)[-1].inertial
    assert state.time_offset_s == pytest.approx(offset_ms / 1000, abs=0.003)
    assert np.linalg.norm(so3_log(state.camera_from_imu[:3, :3] @ imu.camera_from_imu[:3, :3].T)) < np.radians(0.5)


@pytest.mark.parametrize("mode", ["stereo", "mono"])
def test_the_imu_carries_a_blind_second_with_an_honest_covariance(mode):
    frames, ground_truth, imu = swaying(mode)
    estimates = fly(mode, [replace(f, image=f.image * 0) if 35 <= i < 50 else f for i, f in enumerate(frames)], imu)
    assert {estimate.state for estimate in estimates[35:50]} == {"coasting"} and estimates[-1].state == "tracking"
    errors = misses(estimates, ground_truth)
    assert errors[-11] < min(0.15, 3 * sigma(estimates[49].pose_covariance)) and errors[-1] < 0.15
    assert estimates[-1].resets == 0 and estimates[-1].metric


def askew(imu):
    return replace(imu, camera_from_imu=make_pose(so3_exp(np.radians([0.0, 0, 90])), np.zeros(3)) @ imu.camera_from_imu)


@pytest.mark.parametrize(
    ("words", "spoil"),
    [
        ("degrees a second", lambda imu: replace(imu, angular_velocity=np.degrees(imu.angular_velocity))),
        ("is in g", lambda imu: replace(imu, acceleration=imu.acceleration / 9.81)),
        ("lacks gravity", lambda imu: replace(imu, acceleration=imu.acceleration - imu.acceleration.mean(0))),
        ("another clock", lambda imu: replace(imu, stamps_ns=imu.stamps_ns + 10**15)),
        ("another clock", lambda imu: replace(imu, stamps_ns=imu.stamps_ns - 10**10)),
        ("gives no samples", lambda imu: only(imu, slice(0))),
        ("mount", askew),
    ],
)
def test_a_useless_imu_is_named_and_mono_goes_on_without_metres(words, spoil):
    frames, ground_truth, imu = swaying("mono")
    estimates = fly("mono", frames[:35], spoil(imu))
    assert words in estimates[-1].warning and not estimates[-1].metric and estimates[-1].inertial is None
    assert estimates[25].state == "tracking" and misses(estimates, ground_truth).max() < 0.1


@pytest.mark.parametrize(
    ("words", "spoil"),
    [
        ("have stopped", lambda imu: only(imu, ~during(imu, 1, 2.2)[:, 0])),
        ("NaN", lambda imu: replace(imu, acceleration=np.where(during(imu, 1, 2), np.nan, imu.acceleration))),
        (
            "saturates",
            lambda imu: replace(imu, acceleration=np.where(during(imu, 1, 1.5) * [1, 0, 0], 19.6, imu.acceleration)),
        ),
        (
            None,
            lambda imu: replace(
                imu, acceleration=imu.acceleration + 6 * np.sin(np.outer(imu.stamps_ns, [4.3e-7, 4.7e-7, 5.1e-7]))
            ),
        ),
    ],
)
def test_vision_carries_on_through_a_passing_fault_and_the_imu_rejoins(words, spoil):
    frames, ground_truth, imu = swaying("stereo")
    estimates = fly("stereo", frames, spoil(imu))
    assert said(estimates, words) if words else not any(estimate.warning for estimate in estimates)
    assert misses(estimates, ground_truth).max() < 0.05 and estimates[-1].inertial and not estimates[-1].warning


def test_at_rest_nothing_drifts():
    frames, ground_truth, imu = filmed("stereo", driven((45, 0, 0)), 10)
    estimates = fly("stereo", frames, imu)
    state = estimates[-1].inertial
    assert misses(estimates, ground_truth).max() < 0.002 and np.abs(state.velocity).max() < 0.01
    assert abs(state.time_offset_s) < 0.005 and np.ptp(tilts_deg(estimates, ground_truth)) < 0.1


def test_mono_at_a_steady_speed_says_why_it_waits():
    frames, _, imu = filmed("mono", driven((35, 0.3, 0)), 15)
    last = fly("mono", frames, imu)[-1]
    assert last.state == "initializing" and "steady speed" in last.reason


@pytest.mark.slow
def test_mono_keeps_its_scale_through_a_turn_on_the_spot():
    legs = (8, 0, 0), (35, 0.12, 0), (12, 0, 0), (36, 0, 5), (12, 0, 0), (40, 0.12, 0)
    steps = np.concatenate([np.tile([metres, degrees], (count, 1)) for count, metres, degrees in legs])
    steps = uniform_filter1d(uniform_filter1d(steps, 7, 0), 7, 0)
    frames, ground_truth, imu = filmed("mono", driven(*((1, *step) for step in steps)), 15)
    estimates = fly("mono", frames, imu)
    ours, true = (
        estimates[-1].world_from_camera - estimates[-25].world_from_camera,
        ground_truth[-1] - ground_truth[-25],
    )
    assert np.linalg.norm(ours[:3, 3]) == pytest.approx(np.linalg.norm(true[:3, 3]), rel=0.05)
    assert estimates[-1].resets == 0 and all(estimate.metric and not estimate.warning for estimate in estimates[35:])


@pytest.mark.slow
def test_an_agile_blurred_flight_is_tracked_throughout_and_level():
    frames, ground_truth, imu = filmed("rgbd", flight_route(130, 30), 30, motion_blur_s=0.005, readout_s=0.01)
    estimates = fly("rgbd", frames, imu)
    assert {estimate.state for estimate in estimates} == {"tracking"}
    assert tilts_deg(estimates, ground_truth).max() < 0.5 and misses(estimates, ground_truth).max() < 0.1


def test_samples_without_use_imu_are_refused():
    with pytest.raises(InputError, match="use_imu"):
        Odometry(RIG).add_imu([0], [[0, 0, 0]], [[0, 0, 9.8]])
