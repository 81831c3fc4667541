import json

import pytest

from vo_ros.cli.main import main
from vo_ros.recordings.scene import street, street_rig
from vo_ros.recordings.scene.saving import save


@pytest.fixture
def benchmark(tmp_path):
    def call(*words):
        status = main(["benchmark", *map(str, words), "--json", str(tmp_path / "rows.json")])
        return status, json.loads((tmp_path / "rows.json").read_text())

    save(street("stereo", 10, rig=street_rig(320, 240)), tmp_path / "drive")
    return call


def test_a_recording_runs_in_its_richest_mode_and_in_mono(benchmark, tmp_path):
    status, rows = benchmark(tmp_path / "drive")
    assert status == 0
    assert {name: row["aligned"] for name, row in rows.items()} == {
        "drive.stereo": "rigidly",
        "drive.mono": "with scale",
    }
    assert all(row["ate_m"] < 0.1 and row["ms"] > 0 for row in rows.values())


def test_listed_cases_use_their_own_files_and_one_that_fails_spares_the_rest(benchmark, tmp_path, caplog):
    for name in ("calib.txt", "groundtruth.tum"):
        (tmp_path / "drive" / name).rename(tmp_path / f"my {name}")
    good = {"path": "drive", "args": ["--calib", "my calib.txt"], "groundtruth": "my groundtruth.tum"}
    cases = {"a.missing": {"path": "nowhere"}, "a.good": good, "b.good": good}
    (tmp_path / "cases.json").write_text(json.dumps(cases))
    status, rows = benchmark(tmp_path, "--only", "a.*", "--repeat", "2")
    assert status == 2 and "a.missing did not run" in caplog.text
    assert list(rows) == ["a.good"] and rows["a.good"]["ate_m"] < 0.1


def test_a_malformed_list_is_named(tmp_path, capsys):
    (tmp_path / "cases.json").write_text('{"one": {"args": 3}}')
    assert main(["benchmark", str(tmp_path)]) == 2
    assert "cases.json: case one" in capsys.readouterr().err
