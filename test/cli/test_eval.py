import json

import numpy as np
import pytest

from vo_ros.cli.main import main
from vo_ros.recordings.scene import loop_route
from vo_ros.recordings.trajectory import FORMATS, Trajectory, write_trajectory

GROUND_TRUTH = Trajectory(103_000_000 * np.arange(200), loop_route(200))
HALF_SIZE = Trajectory(GROUND_TRUTH.stamps_ns, loop_route(200, step_m=0.35))


@pytest.fixture
def evaluate(tmp_path, capsys):
    def call(estimate, forms, *more):
        write_trajectory(tmp_path / "ground_truth", GROUND_TRUTH, forms[0])
        write_trajectory(tmp_path / "estimate", estimate, forms[1])
        status = main(["eval", str(tmp_path / "ground_truth"), str(tmp_path / "estimate"), *more])
        return status, capsys.readouterr()[bool(status)]

    return call


@pytest.mark.parametrize("ground_truth_form", FORMATS)
@pytest.mark.parametrize("estimate_form", FORMATS)
def test_any_two_formats(evaluate, ground_truth_form, estimate_form):
    figures = json.loads(evaluate(HALF_SIZE, (ground_truth_form, estimate_form), "--scale", "--json")[1])
    assert figures["poses"] == 200 and figures["scale"] == pytest.approx(2) and figures["ate_m"] < 1e-6


def test_the_alignment_is_rigid_by_default(evaluate):
    spread = np.sqrt(GROUND_TRUTH.positions.var(0).sum())
    status, text = evaluate(HALF_SIZE, ("tum", "tum"))
    assert status == 0 and f"{spread / 2:.4g} m RMSE" in text and "RPE    0.35 m" in text and "KITTI" in text


def test_rows_without_stamps_are_never_paired_by_guess(evaluate, tmp_path):
    status, message = evaluate(GROUND_TRUTH[5:], ("kitti", "tum"))
    assert status == 2 and "--times" in message
    np.savetxt(tmp_path / "times.txt", GROUND_TRUTH.stamps_ns / 1e9)
    figures = json.loads(
        evaluate(GROUND_TRUTH[5:], ("kitti", "tum"), "--times", str(tmp_path / "times.txt"), "--json")[1]
    )
    assert figures["poses"] == 195 and figures["ate_m"] < 1e-6


def test_files_on_different_clocks_are_named(evaluate):
    status, message = evaluate(Trajectory(GROUND_TRUTH.stamps_ns + 10**12, GROUND_TRUTH.poses), ("tum", "tum"))
    assert status == 2 and "0 stamps in common" in message and "1000.000 to" in message
