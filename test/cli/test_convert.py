import shutil

import pytest

from vo_ros.cli.main import main

pytest.importorskip("rosbags", reason="needs rosbags; see docs/ros.md")


def test_a_run_on_the_bag_gives_the_trajectory_of_its_source(data, tmp_path):
    source = shutil.copytree(data / "euroc_mh01", tmp_path / "source", ignore=lambda _, names: sorted(names)[12:])
    for index in source.glob("mav0/cam?/data.csv"):
        index.unlink()
    assert main(["convert", str(source), "--out", str(tmp_path / "new/bag")]) == 0
    for name in ("source", "new/bag"):
        assert main(["run", str(tmp_path / name), "--out", str(tmp_path / "runs" / name)]) == 0
    direct, through_bag = ((tmp_path / "runs" / name / "trajectory.tum").read_text() for name in ("source", "new/bag"))
    assert direct == through_bag and direct.count("\n") == 12


def test_an_out_that_cannot_be_made_gets_one_message(data, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["convert", str(data / "malaga07_raw"), "--out", str(tmp_path / "file/bag")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
