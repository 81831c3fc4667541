"""Stalls, leaps and frozen streams."""

from dataclasses import replace

import numpy as np
import pytest
from odometry.clips import drive, follow, misses, said, sigma

BEND = (10, 0.8, 0), (20, 0.8, 4), (6, 0.8, 0)


def frozen(frames, inputs, first=10, end=25):
    held = {name: getattr(frames[first - 1], name) for name in inputs}
    return [replace(frame, **held) if first <= index < end else frame for index, frame in enumerate(frames)]


def test_the_covariance_owns_up_to_a_stall():
    frames, ground_truth = drive("stereo", *BEND)
    kept = [*range(10), *range(30, 37)]
    estimates = follow("stereo", [frames[index] for index in kept])
    miss = misses(estimates, ground_truth[kept])[-1]
    assert miss > 5 and miss / 3 < sigma(estimates[-1].pose_covariance) < 5 * miss


def test_stamps_that_leap_ahead_cost_no_track():
    frames, ground_truth = drive("stereo", *BEND)
    estimates = follow("stereo", [replace(f, stamp_ns=f.stamp_ns + (i > 14) * 5 * 10**9) for i, f in enumerate(frames)])
    assert estimates[-1].resets == 0 and misses(estimates, ground_truth).max() < 0.3


@pytest.mark.parametrize(("mode", "inputs"), [("mono", ["image"]), ("stereo", ["image", "right"]), ("rgbd", ["image"])])
def test_a_frozen_image_is_named_and_never_read_as_a_stop(mode, inputs):
    estimates = follow(mode, frozen(drive(mode, *BEND)[0], inputs))
    assert said(estimates, "image stream is frozen") == list(range(10, 25))
    assert [estimate.state for estimate in estimates[10:25]] == ["coasting"] * 5 + ["lost"] * 10
    np.testing.assert_allclose(estimates[12].twist, estimates[9].twist)


@pytest.mark.parametrize(("mode", "name"), [("stereo", "right"), ("rgbd", "depth")])
def test_a_frozen_second_input_is_named_and_left_out(mode, name):
    frames, ground_truth = drive(mode, *BEND)
    estimates = follow(mode, frozen(frames, [name]))
    assert said(estimates, f"the {name}") == list(range(14, 25)) and misses(estimates, ground_truth).max() < 0.3


def test_a_slow_cameras_clean_repeats_are_doubted_and_named_once_it_is_elsewhere():
    frames = drive("planar", (40, 0.08, 0), noise=0)[0]
    estimates = follow("planar", frozen(frames, ["image"], 10, 30))
    assert not any(estimate.warning for estimate in estimates[:30]) and "frozen" in estimates[30].warning
    assert sigma(estimates[25].twist_covariance) > 0.8 / 3 and sigma(estimates[29].pose_covariance) > 1.6 / 3


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("mode", ["stereo", "rgbd"])
def test_a_robot_at_rest_is_no_fault_with_or_without_noise(mode, noise):
    frames, ground_truth = drive(mode, (3, 0, 0), (6, 0.3, 0), (12, 0, 0), (6, 0.3, 0), noise=noise)
    estimates = follow(mode, frames)
    assert {(estimate.state, estimate.warning) for estimate in estimates} == {("tracking", "")}
    assert misses(estimates, ground_truth).max() < 0.05 and np.abs(estimates[18].twist).max() < 0.03
    assert estimates[22].twist[2] == pytest.approx(3, rel=0.05) and sigma(estimates[-1].pose_covariance) < 0.1
