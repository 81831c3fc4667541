from dataclasses import replace

import numpy as np
import pytest

from vo_ros.geometry.pose import se3_exp
from vo_ros.recordings.scene import loop_route
from vo_ros.recordings.trajectory import Trajectory
from vo_ros.report.metrics import aligned, evaluate, evaluate_run, match_stamps


def timed(poses):
    return Trajectory(np.arange(len(poses)) * 100_000_000, poses)


def driven(twist, count):
    return timed(se3_exp(np.outer(np.arange(count), twist)))


def test_a_moved_and_scaled_copy_has_no_error_only_if_the_scale_is_aligned():
    ground_truth, poses = timed(loop_route()), se3_exp(np.array([5, -2, 1, 0.3, 1, -2])) @ loop_route()
    poses[:, :3, 3] /= 4
    evaluation = evaluate(ground_truth, timed(poses), with_scale=True)
    assert evaluation.scale == pytest.approx(4)
    assert max(evaluation.figures[name] for name in ("ate_max_m", "rpe_m", "rpe_deg", "drift_percent")) < 1e-9
    np.testing.assert_allclose(aligned(timed(poses), evaluation).poses, ground_truth.poses, atol=1e-9)
    assert evaluate(ground_truth, timed(poses)).figures["ate_m"] > 20


def test_steps_two_percent_too_long():
    figures = evaluate(driven([0, 0, 1, 0, 0, 0], 151), driven([0, 0, 1.02, 0, 0, 0], 151), delta=5).figures
    assert figures["ate_m"] == pytest.approx(0.02 * np.arange(151).std())
    assert figures["ate_max_m"] == pytest.approx(1.5)
    assert figures["rpe_m"] == pytest.approx(0.1)
    # KITTI ends a stretch at the first pose beyond its length, here 101 m, and divides by the nominal 100 m.
    assert figures["drift_percent"] == pytest.approx(2.02)


def test_a_steady_roll():
    figures = evaluate(driven([0, 0, 1, 0, 0, 0], 151), driven([0, 0, 1, 0, 0, np.radians(0.01)], 151)).figures
    assert figures["rpe_deg"] == pytest.approx(0.01)
    assert figures["drift_deg_per_100m"] == pytest.approx(1.01)


def test_figures_that_the_ground_truth_cannot_give_are_left_out():
    short, long = timed(loop_route(50)), timed(loop_route())
    assert "drift_percent" not in evaluate(short, short).figures
    assert not {"rpe_m", "drift_percent"} & set(evaluate(replace(long, has_rotation=False), long).figures)


def test_stamps_match_the_nearest_within_the_tolerance_whichever_is_denser():
    dense = timed(loop_route(10))
    sparse = Trajectory(np.array([-5, 195, 350, 404, 2000]) * 1_000_000, loop_route(5))
    for matched in (match_stamps(dense, sparse, 10_000_000), match_stamps(sparse, dense, 10_000_000)[::-1]):
        assert [(one.stamps_ns // 1_000_000).tolist() for one in matched] == [[0, 200, 400], [-5, 195, 404]]


def test_a_run_is_scored_where_a_slower_ground_truth_covers_it():
    estimate = driven([1, 0, 1, 0, 0, 0], 50)
    evaluation = evaluate_run(estimate[10:41:10], estimate, with_scale=False)
    assert len(evaluation.errors) == 31 and evaluation.figures["ate_m"] < 1e-9
    assert evaluate_run(estimate[:10], estimate[20:], with_scale=False) is None
    assert evaluate_run(estimate, estimate[:0], with_scale=False) is None
