import json

import cv2
import pytest

from vo_ros.cli.main import main
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save


@pytest.fixture
def compare(tmp_path):
    save(street("stereo", 8, rig=street_rig(320, 240)), tmp_path / "drive")
    return lambda *more: main(["compare", str(tmp_path / "drive"), "--out", str(tmp_path), *more])


def test_variants_are_scored_against_the_ground_truth(compare, tmp_path, capsys):
    assert compare("--vary", "max_tracks=80,200") == 0
    rows = json.loads((tmp_path / "comparison.json").read_text())
    assert list(rows) == ["max_tracks=80", "max_tracks=200"]
    assert all(row["ate_m"] < 0.1 and row["coverage"] == 1 for row in rows.values())
    assert (tmp_path / "max_tracks=80.tum").read_text() != (tmp_path / "max_tracks=200.tum").read_text()
    assert f"{rows['max_tracks=80']['ate_m']:.4g}" in capsys.readouterr().out
    assert cv2.imread(str(tmp_path / "trajectories.png")).std() > 5


def test_without_ground_truth_they_are_measured_against_one_another(compare, tmp_path):
    (tmp_path / "drive" / "groundtruth.tum").unlink()
    assert compare("--vary", "max_tracks=80,200") == 0
    few, many = (row["apart"] for row in json.loads((tmp_path / "comparison.json").read_text()).values())
    assert few["max_tracks=80"] == 0
    assert 0 < few["max_tracks=200"] == pytest.approx(many["max_tracks=80"])


def test_a_bare_key_runs_every_value_that_the_mode_allows(compare, tmp_path, capsys):
    assert compare("--mode", "mono", "--vary", "motion") == 0
    assert list(json.loads((tmp_path / "comparison.json").read_text())) == [
        "motion=2d3d",
        "motion=2d2d",
        "motion=direct",
    ]
    assert "Left out: motion=3d3d" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("vary", "message"),
    [("matchr", "did you mean 'matcher'"), ("max_tracks", "give the values"), ("pnp=p3p,p9p", "not an option")],
)
def test_a_bad_variation_is_refused_before_anything_runs(compare, tmp_path, capsys, vary, message):
    assert compare("--vary", vary) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.glob("*.tum"))
