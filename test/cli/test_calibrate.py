import pytest
from sample_files import put, put_images

from vo_ros.cli.main import main
from vo_ros.recordings.calibration import Wanted, read_calibration


def test_the_focal_length_is_within_two_percent(data, tmp_path, capsys):
    assert main(["calibrate", str(data / "checkerboard/images"), "--out", str(tmp_path / "camera.yaml")]) == 0
    found, known = (
        read_calibration(place / "camera.yaml", Wanted()).camera for place in (tmp_path, data / "checkerboard")
    )
    assert (found.fx, found.fy) == pytest.approx((known.fx, known.fy), rel=0.02)
    assert "Reprojection error: 0.0" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "no chessboard"),
        (["--board", "9x6"], "shows in 0 images"),
        (["--board", "9"], "such as 9x6"),
        (["--out", "old"], "never overwritten"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    put_images(tmp_path / "noise", range(2))
    put(tmp_path / "old", "kept")
    assert main(["calibrate", "noise", *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "camera.yaml").exists() and (tmp_path / "old").read_text() == "kept"
