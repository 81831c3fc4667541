import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.imu import ImuCalibration
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.config import Config
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.recordings.imu_settings import ImuSettings, as_settings

MOUNT = se3_exp(np.array([0.1, -0.2, 0.05, 1, 2, 0.5]))
OWN = ImuCalibration(MOUNT, 0.01, 1e-4, 2e-3, 3e-5, 4e-3)


def used(**keys):
    return ImuSettings.of(Config(**keys)).over(OWN)


def test_keys_go_before_the_file_and_that_before_the_recording(tmp_path):
    (tmp_path / "imu.yaml").write_text("gyroscope_noise_density: 0.5\naccelerometer_noise_density: 0.6\n")
    found = used(imu_calibration=str(tmp_path / "imu.yaml"), imu_accel_noise=0.7, imu_time_offset_s=-0.02)
    assert found.camera_from_imu is MOUNT
    assert (found.time_offset_s, found.gyro_noise, found.accel_noise, found.gyro_walk) == (-0.02, 0.5, 0.7, 3e-5)
    assert used(imu_mount="unknown").camera_from_imu is None


@pytest.mark.parametrize("given", ["1,2,3,0,0,0,1", "1 2 3 0 0 0 1", [1.0, 2, 3, 0, 0, 0, 1], list("1230001")])
def test_a_mount_is_text_or_a_list(given):
    np.testing.assert_array_equal(used(imu_mount=given).camera_from_imu, se3_exp(np.array([1.0, 2, 3, 0, 0, 0])))


@pytest.mark.parametrize("given", ["1,2,3", "1,2,3,0,0,0,0", "nan,0,0,0,0,0,1", "left"])
def test_a_wrong_mount_is_refused_with_its_form(given):
    with pytest.raises(InputError, match="give x,y,z,qx,qy,qz,qw"):
        used(imu_mount=given)


def test_what_is_printed_reads_back():
    found = used(**as_settings(InertialState(0, np.eye(4), *np.zeros((4, 3)), MOUNT, -0.0612)))
    np.testing.assert_allclose(found.camera_from_imu, MOUNT, atol=3e-4)
    assert found.time_offset_s == -0.0612
