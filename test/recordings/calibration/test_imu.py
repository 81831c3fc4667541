import numpy as np
import other_systems as files
import pytest
from other_systems import IMU_FROM_LEFT, lines, matrix
from sample_files import put

from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.recordings.calibration.imu import read_imu_calibration

NOISES = [1e-4, 2e-3, 3e-5, 4e-4]
NAMES = "gyroscope_noise_density accelerometer_noise_density gyroscope_random_walk accelerometer_random_walk"
FLAT, NESTED = lines("", NAMES, NOISES), "imu0:\n" + lines("  ", NAMES, NOISES)
CHAIN = f"cam0:\n  T_cam_imu: {invert(IMU_FROM_LEFT).tolist()}\n  timeshift_cam_imu: 0.005\n"
BODY_FROM_IMU = se3_exp(np.array([1, 2, 3, 0.4, 0.5, 0.6]))
VINS_MONO = (
    matrix("extrinsicRotation", IMU_FROM_LEFT[:3, :3])
    + matrix("extrinsicTranslation", IMU_FROM_LEFT[:3, 3:])
    + files.VINS_CONFIG[files.VINS_CONFIG.index("gyr_n") :]
)
#: The first file is the one to read. Then comes the time offset.
SETS = {
    "kalibr": ({"run-camchain-imucam.yaml": CHAIN, "run-imu.yaml": NESTED}, 0.005),
    "kalibr's input": ({"chain.yaml": CHAIN, "imu.yaml": FLAT}, 0.005),
    "inverse": ({"imucam_chain.yaml": f"cam0:\n  T_imu_cam: {IMU_FROM_LEFT.tolist()}", "imu_chain.yaml": NESTED}, 0),
    "euroc": (
        {
            "imu0/sensor.yaml": "sensor_type: imu\n" + matrix("T_BS", BODY_FROM_IMU) + FLAT,
            "cam0/sensor.yaml": matrix("T_BS", BODY_FROM_IMU @ IMU_FROM_LEFT),
        },
        0,
    ),
    "orb-slam3": ({"a.yaml": files.ORB_SLAM3}, 0),
    "older orb-slam3": ({"a.yaml": files.ORB_SLAM3.replace("IMU.T_b_c1", "Tbc")}, 0),
    "vins-fusion": ({"a.yaml": files.VINS_CONFIG}, 0.005),
    "vins-mono": ({"a.yaml": VINS_MONO}, 0),
    "basalt": ({"a.json": files.basalt("pinhole")}, 0.005),
}


def noises(found):
    return [found.gyro_noise, found.accel_noise, found.gyro_walk, found.accel_walk]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", SETS)
def test_each_format_gives_the_same_imu(tmp_path, kind, encoding):
    texts, offset_s = SETS[kind]
    paths = [put(tmp_path / name, text.encode(encoding)) for name, text in texts.items()]
    found = read_imu_calibration(paths[0], rate_hz=100)
    assert np.allclose(found.camera_from_imu @ IMU_FROM_LEFT, np.eye(4))
    assert found.time_offset_s == offset_s and noises(found) == pytest.approx(NOISES)


def test_what_a_file_does_not_say_stays_unknown(tmp_path):
    for text in (CHAIN, files.VINS_CONFIG):
        found = read_imu_calibration(put(tmp_path / "a.yaml", text))
        assert found.camera_from_imu is not None and noises(found) == [None] * 4
    unplaced = files.VINS_CONFIG.replace("extrinsic: 0", "extrinsic: 2")
    for text in (FLAT, NESTED, unplaced, files.basalt("pinhole", [np.eye(4)])):
        found = read_imu_calibration(put(tmp_path / "a.yaml", text), rate_hz=100)
        assert found.camera_from_imu is None and noises(found) == pytest.approx(NOISES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cam0:\n  intrinsics: [1, 1, 1, 1]", "neither an IMU's place nor its noise.*Kalibr"),
        (files.orb_camera("Camera", files.LEFT), "neither"),
        (files.VINS_CONFIG.replace("imu: 1", "imu: 0"), "neither"),
        ("1 0 0\n0 1 0\n0 0 1", "an IMU's calibration is Kalibr"),
        (FLAT.replace("0.002", "-0.002"), "accelerometer_noise_density is negative"),
        (FLAT.replace("0.002", "high"), "'high' is not a finite number"),
        ("cam0:\n  T_cam_imu: [1, 2, 3]", "T_cam_imu has 3 numbers"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        read_imu_calibration(put(tmp_path / "bad.yaml", text))


@pytest.mark.parametrize(
    "name",
    [
        "kalibr_euroc_mav.yaml",
        "orbslam3_inertial_euroc.yaml",
        "vins/euroc_stereo_imu_config.yaml",
        "basalt_euroc_ds.json",
    ],
)
def test_each_system_places_eurocs_imu_alike(data, name):
    own = read_imu_calibration(data / "euroc_mh01/mav0/imu0/sensor.yaml")
    assert np.allclose(read_imu_calibration(data / "formats" / name).camera_from_imu, own.camera_from_imu, atol=0.01)
