from dataclasses import replace

import cv2
import numpy as np
import pytest
from sample_files import CAMERA, SAVED, projection, put

from vo_ros.errors import InputError
from vo_ros.geometry.pose import se3_exp
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.calibration.ros import to_yaml

WANTED = Wanted((96, 64))
LENS = replace(CAMERA, distortion=(-0.25, 0.0625, 1e-05, 0.002))
KALIBR = """cam0:
  camera_model: pinhole
  intrinsics: [80, 81, 47.5, 31.5]
  distortion_model: radtan
  distortion_coeffs: [-0.25, 0.0625, 1e-05, 0.002]
  resolution: [96, 64]
"""
FILES = {
    "ros": (to_yaml(LENS), LENS),
    "echo": (
        "height: 64\nwidth: 96\ndistortion_model: plumb_bob\nd:\n- -0.25\n- 0.0625\n- 1e-05\n- 0.002\n"
        "k: [80, 0, 47.5, 0, 81, 31.5, 0, 0, 1]\n---\n",
        LENS,
    ),
    "kalibr": (KALIBR, LENS),
    "fisheye": (
        KALIBR.replace("radtan", "equidistant"),
        replace(LENS, model="equidistant", distortion=LENS.distortion[:4]),
    ),
    "mrpt": (
        "[CAMERA_PARAMS]\nresolution = [96 64]\ncx = 47.5 // +/- 1\ncy=31.5\nfx = 80\nfy = 81\n"
        "dist = [-2.5e-001 0.0625 1e-05 0.002 0]\n",
        LENS,
    ),
    "kitti": (f"P0: {projection()}\n", CAMERA),
    "unlabelled": (f"{projection()}\n", CAMERA),
    "matrix": ("80, 0, 47.5,\n0, 81, 31.5,\n0, 0, 1\n", CAMERA),
    "numpy": ("[[80. 0. 47.5]\n [0. 81. 31.5]\n [0. 0. 1.]]", CAMERA),
    "matlab": ("K = [80 0 0; 0 81 0; 47.5 31.5 1];", CAMERA),
}
SAVED_OR_HEADED = {
    **SAVED,
    "header": lambda text: f"%YAML:1.0\n{text}".encode(),
}


@pytest.mark.parametrize("saved", SAVED_OR_HEADED)
@pytest.mark.parametrize("kind", FILES)
def test_each_format_gives_its_camera_however_it_was_saved(tmp_path, kind, saved):
    text, camera = FILES[kind]
    assert read_calibration(put(tmp_path / "calibration", SAVED_OR_HEADED[saved](text)), WANTED).camera == camera


@pytest.mark.parametrize("suffix", ["yaml", "xml", "json"])
def test_opencv_storage_of_a_stereo_pair(tmp_path, suffix):
    pose = se3_exp(np.array([-0.1, 0.002, 0.001, 0.01, -0.02, 0.005]))
    storage = cv2.FileStorage(str(tmp_path / f"pair.{suffix}"), cv2.FILE_STORAGE_WRITE)
    values = {"M1": LENS.matrix, "D1": np.array([LENS.distortion]), "M2": CAMERA.matrix, "R": pose[:3, :3]}
    for name, value in {**values, "T": pose[:3, 3:], "R1": np.eye(3), "P1": np.eye(3, 4)}.items():
        storage.write(name, value)
    storage.release()
    rig = read_calibration(tmp_path / f"pair.{suffix}", WANTED)
    assert (rig.camera, rig.right) == (LENS, CAMERA)
    assert np.allclose(rig.right_from_left, pose, atol=1e-8)


def test_a_ros_pair_is_raw_unless_it_is_said_to_be_rectified(tmp_path):
    def text(shift):
        kept = to_yaml(LENS).partition("projection_matrix")[0]
        return f"{kept}projection_matrix: {{data: [70, 0, 48, {shift}, 0, 70, 32, 0, 0, 0, 1, 0]}}"

    left = put(tmp_path / "left.yaml", text(0))
    put(tmp_path / "right.yaml", text(-7))
    raw, rectified = (read_calibration(left, replace(WANTED, rectified=flag)) for flag in (None, True))
    assert raw.right == LENS and (rectified.right.fx, rectified.right.distorted) == (70, False)
    assert raw.right_from_left[0, 3] == rectified.right_from_left[0, 3] == -0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (KALIBR.replace("pinhole", "omni"), "intrinsics has 4 numbers; it takes 5"),
        (KALIBR.replace("pinhole", "ds"), "'ds' with distortion 'radtan' is not supported"),
        (KALIBR.replace("pinhole", "ocam"), "'ocam' is not supported"),
        (KALIBR.replace("radtan", "fov"), "'fov' is not supported"),
        (to_yaml(LENS).replace("plumb_bob", "double_sphere"), "double_sphere takes 2 distortion coefficients"),
        (to_yaml(LENS).replace("plumb_bob", "thin_prism"), "'thin_prism' is not supported"),
        (KALIBR.replace("96, 64", "640, 480"), "640x480.*96x64"),
        (KALIBR.replace("96, 64", "96000, 64"), "32 to 8192"),
        (KALIBR.replace("80, 81", "0, 0"), "focal length"),
        (KALIBR.replace("80, 81", ".nan, 81"), "intrinsics: '.nan' is not a finite number"),
        (KALIBR.replace("80, 81", "80"), "intrinsics has 3 numbers"),
        (KALIBR + KALIBR.replace("cam0", "cam1"), "nothing places the second camera"),
        (f"P0: {projection()}\nP1: {projection(0.5)}", "puts it on the left"),
        (f"P0: {projection()}\nP1: {projection()}", "baseline is zero"),
        ("1 2 3\n4 5 6\n7 8 9", "not a camera's"),
        ("1 2 3\n4 5 6", "rows of 3, 3"),
        ("name: robot", "not a calibration"),
        ("", "no numbers"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bad.yaml.*{message}"):
        read_calibration(put(tmp_path / "bad.yaml", text), WANTED)


def test_euroc_and_kalibr_describe_the_same_rig(data):
    chain = read_calibration(data / "formats/kalibr_euroc_mav.yaml", Wanted())
    sensors = read_calibration(data / "euroc_mh01/mav0/cam0/sensor.yaml", Wanted())
    assert (chain.camera, chain.right) == (sensors.camera, sensors.right)
    assert np.allclose(chain.right_from_left, sensors.right_from_left)
    assert chain.right_from_left[0, 3] == pytest.approx(-0.11, abs=1e-3)


def test_a_fisheye_chain_gives_one_baseline_by_either_route(data, tmp_path):
    path = data / "formats/kalibr_rs_t265.yaml"
    direct = read_calibration(path, Wanted())
    by_imu = read_calibration(put(tmp_path / "chain.yaml", path.read_text().replace("T_cn_cnm1", "unused")), Wanted())
    assert direct.camera.model == "equidistant"
    assert np.allclose(direct.right_from_left, by_imu.right_from_left, atol=1e-6)


def test_kitti_raw_is_rectified_or_not_by_the_images_size(data):
    path = data / "kitti_raw/2011_09_26/calib_cam_to_cam.txt"
    rectified, raw = (read_calibration(path, Wanted(size, first=2)) for size in ((1242, 375), (1392, 512)))
    assert raw.camera.distorted and not rectified.camera.distorted
    assert [raw.baseline, rectified.baseline] == pytest.approx([0.5327, 0.5327], abs=1e-3)


def test_a_robotcar_model(data):
    camera = read_calibration(data / "formats/robotcar_stereo_narrow_left.txt", Wanted((1280, 960))).camera
    assert (camera.fx, camera.cx, camera.cy) == (964.828979, 643.788025, 484.40799)
