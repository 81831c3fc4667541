"""Mono with a depth network's predictions, for which spoiled true depth stands in."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from spoiled_depth import WRONG_KINDS, SpoiledDepth

from vo_ros.geometry.pose import make_pose
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.learned.metres import MetricScale
from vo_ros.odometry.learned.prediction import NetworkOutput, align
from vo_ros.odometry.learned.prior import DISAGREES, DepthPrior
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.trajectory import Trajectory, read_trajectory
from vo_ros.report.metrics import evaluate_run

#: At rest, 6 m ahead, half a turn on the spot, and 6 m back.
YAW = np.r_[np.zeros(16), np.linspace(0, np.pi, 30), np.full(12, np.pi)]
AHEAD = 0.5 * np.r_[np.zeros(4), np.arange(1, 13), np.full(30, 12), 11 - np.arange(12)]


@cache
def filmed():
    route = make_pose(so3_exp(np.outer(YAW, [0, 1, 0])), np.outer(AHEAD, [0, 0, 1]))
    recording = street("rgbd", route=route, rig=street_rig(320, 240), depth_noise=0)
    return recording, list(recording.frames())


def run(kind, count=None, **options):
    recording, frames = filmed()
    source = kind and SpoiledDepth({frame.stamp_ns: frame.depth for frame in frames}, kind, **options)
    odometry = Odometry(recording.rig, "mono", depth_source=source)
    return [odometry.step(replace(frame, depth=None)) for frame in frames[:count]]


def ate(groundtruth, estimates, with_scale):
    stamps_ns, poses = zip(*((each.stamp_ns, each.world_from_camera) for each in estimates), strict=True)
    return evaluate_run(groundtruth, Trajectory(np.array(stamps_ns), np.array(poses)), with_scale).figures["ate_m"]


def scales(estimates):
    """Return the lengths of 4 m on the way out and on the way back, over 4."""
    ends = np.array([estimates[index].world_from_camera[:3, 3] for index in (7, 15, 49, 57)])
    return np.linalg.norm(ends[1::2] - ends[::2], axis=1) / 4


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 2])
def test_a_metric_model_gives_metres_from_rest_and_through_a_turn(delay):
    estimates = run("metric", delay=delay, waver=0.02, error=0.02)
    assert [each.state for each in estimates[delay:]] == ["tracking"] * (len(estimates) - delay)
    np.testing.assert_allclose(estimates[delay].world_from_camera, np.eye(4), atol=1e-9)
    assert estimates[-1].resets == 0 and estimates[-1].metric and not estimates[-1].warning
    assert scales(estimates) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_relative_model_holds_the_scale_that_mono_alone_loses_in_a_turn():
    estimates = run("inverse", error=0.02)
    out, back = scales(estimates)
    assert estimates[0].state == "tracking" and estimates[-1].resets == 0 and not estimates[-1].metric
    assert back / out == pytest.approx(1, abs=0.1)
    assert run(None)[-1].resets == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRONG_KINDS)
def test_a_wrong_model_is_ignored(kind):
    estimates, groundtruth = run(kind, 16), filmed()[0].groundtruth
    assert ate(groundtruth, estimates[5:], True) < 1.1 * ate(groundtruth, run(None, 16)[5:], True)
    assert not estimates[-1].metric and estimates[-1].warning == DISAGREES


def test_a_headset_comes_within_15_cm_with_no_scale_alignment(data):
    recording = open_recording(data / "hololens")
    frames = list(recording.frames())
    odometry = Odometry(recording.rig, "mono", depth_source=SpoiledDepth({f.stamp_ns: f.depth for f in frames}))
    estimates = [odometry.step(replace(frame, depth=None)) for frame in frames]
    assert estimates[-1].metric and ate(read_trajectory(data / "groundtruth/hololens.tum"), estimates, False) < 0.15


def test_alignment_finds_gain_and_offset_among_outliers():
    measured = np.random.default_rng(0).uniform(0.1, 1, 200)
    predicted = (measured - 0.05) / 3
    predicted[:30], predicted[30] = predicted[:30][::-1], np.nan
    alignment = align(predicted, measured, metric=False)
    assert (alignment.gain, alignment.offset) == pytest.approx((3, 0.05), rel=0.05)
    assert alignment.spread < 0.02 < alignment.relief
    assert align(predicted[:5], measured[:5], metric=False) is None


def test_a_networks_own_uncertainty_weighs_its_pixels():
    prior = DepthPrior(None, "metric")
    prediction = prior.interpret(NetworkOutput(0, np.full((2, 2), 10.0), np.array([[1.0, 4], [1, 4]])))
    sure, unsure = prior.sigmas(prediction, np.array([[0.2, 0.5], [0.8, 0.5]]))
    assert unsure == pytest.approx(4 * sure)


@pytest.mark.parametrize(("waver", "known"), [(0.05, True), (0.4, False)])
def test_metres_are_filtered_and_claimed_only_from_a_steady_network(waver, known):
    metres, scale = MetricScale(), 3.0
    for factor in np.exp(waver * np.random.default_rng(0).standard_normal(60)):
        scale *= metres.update(factor / scale, has_parallax=True)
    assert metres.known == known
    assert not known or scale == pytest.approx(1, abs=0.03)
