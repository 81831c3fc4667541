import json
import re

import numpy as np
import pytest

from vo_ros.cli.main import main
from vo_ros.geometry.pose import invert
from vo_ros.geometry.rotation import so3_log
from vo_ros.odometry.config import Config
from vo_ros.recordings.imu_settings import ImuSettings
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.scene import flight_route, street, street_rig
from vo_ros.recordings.scene.motion import CAMERA_FROM_IMU
from vo_ros.recordings.scene.saving import save


def flight(folder, frames, imu=True):
    save(street("stereo", route=flight_route(frames, 15), fps=15, rig=street_rig(320, 240), imu=imu), folder)
    return str(folder)


@pytest.mark.slow
def test_a_run_reports_gravity_and_the_imus_calibration(tmp_path, capsys):
    assert main(["run", flight(tmp_path / "flight", 40), "--out", str(tmp_path), "--set", "use_imu=true"]) == 0
    np.testing.assert_allclose(json.loads((tmp_path / "report.json").read_text())["gravity"], [0, 9.81, 0], atol=0.2)
    printed = dict(re.findall(r"--set (imu_\w+)=(\S+)", capsys.readouterr().out))
    found = ImuSettings.of(Config().updated(printed)).given
    assert np.linalg.norm(so3_log((invert(CAMERA_FROM_IMU) @ found.camera_from_imu)[:3, :3])) < 0.02
    assert abs(found.time_offset_s) < 0.01


@pytest.mark.parametrize("imu", [False, True])
def test_an_unused_imu_is_pointed_out(tmp_path, capsys, imu):
    assert main(["run", flight(tmp_path / "flight", 3, imu), "--out", str(tmp_path)]) == 0
    assert ("add --set use_imu=true" in capsys.readouterr().out) == imu
    assert "gravity" not in json.loads((tmp_path / "report.json").read_text())


def test_use_imu_without_an_imu_is_refused(tmp_path, capsys):
    assert main(["run", flight(tmp_path / "flight", 3, False), "--out", str(tmp_path), "--set", "use_imu=true"]) == 2
    assert "flight has no IMU samples" in capsys.readouterr().err


def test_euroc_states_its_noise(data):
    calibration = open_recording(data / "euroc_mh01").imu().calibration
    assert (calibration.gyro_noise, calibration.accel_walk) == (1.6968e-4, 3e-3)
