import base64
import json
import os
import re
import shutil
import signal
from dataclasses import replace

import cv2
import numpy as np
import pytest

from vo_ros.cli import run
from vo_ros.cli.main import main
from vo_ros.errors import InputError
from vo_ros.odometry.odometry import Odometry
from vo_ros.recordings.scene import loop_route, street, street_rig
from vo_ros.recordings.scene.route import LAP_FRAMES
from vo_ros.recordings.scene.saving import save
from vo_ros.recordings.trajectory import read_trajectory

FRAMES = 24


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "a <img src=x> & $b$"
    save(street("stereo", FRAMES, rig=street_rig(400, 240)), folder)
    return folder


@pytest.fixture(scope="module")
def out(drive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    assert main(["run", str(drive), "--out", str(folder), "--ar", "--kitti"]) == 0
    return folder


def test_the_trajectory_is_the_ground_truth_at_the_recordings_stamps(drive, out):
    ground_truth, found = read_trajectory(drive / "groundtruth.tum"), read_trajectory(out / "trajectory.tum")
    assert found.stamps_ns.tolist() == ground_truth.stamps_ns.tolist()
    assert np.abs(found.poses - ground_truth.poses).max() < 0.2
    assert 0 < json.loads((out / "evaluation.json").read_text())["ate_m"] < 0.1
    np.testing.assert_allclose(read_trajectory(out / "trajectory.kitti").poses, found.poses, atol=1e-8)


def test_the_report_has_the_promised_keys(out):
    report = json.loads((out / "report.json").read_text())
    assert all(report.pop(key) > 0 for key in ("ms_per_frame", "p99_ms", "cpu_ms_per_frame"))
    assert report == {"format": 1, "frames": FRAMES, "tracked": FRAMES, "resets": 0, "metric": True}


def test_the_page_stands_alone_and_keeps_a_name_as_text(out):
    page = (out / "report.html").read_text()
    assert "<h1>a &lt;img src=x&gt; &amp; $b$</h1>" in page and "<script" not in page
    links = re.findall(r'(?:src|href)="([^;,"]*)', page)
    assert links == ["data:"] + ["data:image/svg+xml"] * 2 + ["data:image/jpeg"] * 4


def test_the_video_has_every_frame_at_the_recordings_rate_with_the_cube(out):
    video = cv2.VideoCapture(str(out / "pipeline.mp4"))
    assert (video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)) == (FRAMES, 10)
    image = video.read()[1][:, :1000].astype(int)
    assert (image[..., 0] - image[..., 2] > 150).sum() > 500


def test_a_second_run_gives_the_same_bytes_and_leaves_nothing_stale(drive, out, tmp_path, capsys):
    (tmp_path / "trajectory_optimized.tum").write_text("stale")
    assert main(["run", str(drive), "--out", str(tmp_path)]) == 0
    for name in ("trajectory.tum", "landmarks.ply", "evaluation.json"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()
    assert not {"trajectory_optimized.tum", "pipeline.mp4"} & set(os.listdir(tmp_path))
    assert f"{FRAMES} of {FRAMES} tracked" in capsys.readouterr().out


@pytest.mark.slow
def test_loop_closure_adds_its_files_and_leaves_the_trajectory_alone(tmp_path):
    there_and_back = loop_route(LAP_FRAMES)[np.r_[:FRAMES, FRAMES:-1:-1]]
    save(street("stereo", route=there_and_back, rig=street_rig(400, 240)), tmp_path / "drive")
    off, on = tmp_path / "false", tmp_path / "true"
    for out in (off, on):
        assert main(["run", str(tmp_path / "drive"), "--out", str(out), "--set", f"loop_closure={out.name}"]) == 0
    assert (on / "trajectory.tum").read_bytes() == (off / "trajectory.tum").read_bytes()
    assert json.loads((on / "report.json").read_text())["loops"] > 0
    assert json.loads((on / "evaluation.json").read_text())["optimized_ate_m"] < 0.1
    odometry, optimized = (read_trajectory(on / name) for name in ("trajectory.tum", "trajectory_optimized.tum"))
    assert optimized.stamps_ns.tolist() == odometry.stamps_ns.tolist()
    assert np.linalg.norm(optimized.positions[-1]) < min(0.01, np.linalg.norm(odometry.positions[-1]))
    plots = re.findall(r'svg\+xml;base64,([^"]*)', (on / "report.html").read_text())
    assert all(f"<!-- {label} -->".encode() in base64.b64decode(plots[0]) for label in ("optimised", "loops"))


def break_down():
    raise InputError("the disk went away")


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (break_down, 2),
        (lambda: signal.raise_signal(signal.SIGINT), 130),
        (lambda: signal.raise_signal(signal.SIGTERM), 130),
    ],
)
def test_a_run_that_is_cut_short_keeps_its_poses(drive, out, tmp_path, monkeypatch, request, fault, status):
    def frames():
        for index, frame in enumerate(street("stereo", FRAMES, rig=street_rig(400, 240)).frames()):
            yield fault() if index == 5 else frame

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    opened = run.recording_from
    monkeypatch.setattr(run, "recording_from", lambda *arguments: replace(opened(*arguments), frames=frames))
    assert main(["run", str(drive), "--out", str(tmp_path)]) == status
    assert (tmp_path / "trajectory.tum").read_text().splitlines() == (out / "trajectory.tum").read_text().splitlines()[
        :5
    ]
    assert json.loads((tmp_path / "report.json").read_text())["frames"] == 5
    assert "cut short" in (tmp_path / "report.html").read_text()


def test_a_camera_that_sees_nothing_is_reported_and_kitti_rows_stay_frames(drive, tmp_path, capsys):
    dark = shutil.copytree(drive, tmp_path / "dark")
    for path in dark.glob("*/*.png"):
        cv2.imwrite(str(path), np.zeros((240, 400), np.uint8))
    assert main(["run", str(dark), "--out", str(tmp_path), "--kitti", "--ar"]) == 0
    assert "tracking never started" in capsys.readouterr().out
    assert (tmp_path / "trajectory.tum").read_text() == ""
    assert len(read_trajectory(tmp_path / "trajectory.kitti")) == FRAMES


def test_a_warning_is_given_once(drive, tmp_path, monkeypatch, caplog):
    step = Odometry.step
    monkeypatch.setattr(Odometry, "step", lambda *arguments: replace(step(*arguments), warning="cameras <swapped>"))
    assert main(["run", str(drive), "--out", str(tmp_path)]) == 0
    assert caplog.messages == ["cameras <swapped>"]
    assert (tmp_path / "report.html").read_text().count("cameras &lt;swapped&gt;") == 1


def test_the_recordings_and_the_cores_warnings_reach_the_summary_and_the_page(drive, tmp_path, monkeypatch, capsys):
    def warning_step(odometry, frame):
        return replace(step(odometry, frame), warning=f"{frame.stamp_ns} things are odd")

    step = Odometry.step
    monkeypatch.setattr(Odometry, "step", warning_step)
    (tmp_path / "K.txt").write_text("200 0 100\n0 200 60\n0 0 1\n")
    assert main(["run", str(drive), "--mode", "mono", "--calib", str(tmp_path / "K.txt"), "--out", str(tmp_path)]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert text.count("principal point (100, 60)") == text.count("things are odd") == 1


def test_bad_input_leaves_earlier_results_alone(drive, tmp_path, capsys):
    (tmp_path / "trajectory.tum").write_text("earlier")
    assert main(["run", str(drive), "--out", str(tmp_path), "--set", "max_track=9"]) == 2
    assert main(["run", str(drive), "--out", str(tmp_path / "trajectory.tum")]) == 2
    assert (tmp_path / "trajectory.tum").read_text() == "earlier"
    assert len(capsys.readouterr().err.splitlines()) == 2
