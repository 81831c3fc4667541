from dataclasses import replace

import cv2
import numpy as np
import other_systems as files
import pytest
from other_systems import LEFT, ORB_HEAD, RIGHT, RIGHT_FROM_LEFT, basalt, matrix, orb_camera, vins_camera
from sample_files import CAMERA, SAVED, put

from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.calibration.ros import to_yaml

WANTED = Wanted((96, 64))
FISHEYE = replace(CAMERA, model="equidistant", distortion=(0.1, 0.02, -0.03, 0.004))
RATIONAL = replace(CAMERA, model="rational_polynomial", distortion=(0.1, 0.2, 0.003, 0.004, 0.5, 0.6, 0.7, 0.8))
UNIFIED = replace(CAMERA, model="unified", distortion=(1, -0.25, 0.0625, 1e-05, 0.002))
DOUBLE = replace(CAMERA, fx=160, fy=162, model="double_sphere", distortion=(-0.5, 0.6))
EXTENDED = replace(CAMERA, model="extended_unified", distortion=(0.6, 1.1))
K = [80, 81, 47.5, 31.5]
COLMAP_HEAD = "# Camera list:\n#   CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n"


def kalibr(model, intrinsics, lens="none", coefficients=()):
    keys = f"camera_model: {model}\n  intrinsics: {intrinsics}\n  distortion_model: {lens}"
    return f"cam0:\n  {keys}\n  distortion_coeffs: {list(coefficients)}\n  resolution: [96, 64]\n"


CAMERAS = {
    "orb-slam2": ("%YAML:1.0\n" + orb_camera("Camera", LEFT), LEFT),
    "orb-slam3": (files.ORB_SLAM3, LEFT),
    "orb-slam3 fisheye": ('Camera.type: "KannalaBrandt8"\n' + orb_camera("Camera1", FISHEYE, "k1 k2 k3 k4"), FISHEYE),
    "vins pinhole": (files.vins_pinhole(LEFT), LEFT),
    "vins full": (
        vins_camera(
            "PINHOLE_FULL", distortion=("k1 k2 p1 p2 k3 k4 k5 k6", RATIONAL.distortion), projection=("fx fy cx cy", K)
        ),
        RATIONAL,
    ),
    "vins fisheye": (
        vins_camera("KANNALA_BRANDT", projection=("k2 k3 k4 k5 mu mv u0 v0", [*FISHEYE.distortion, *K])),
        FISHEYE,
    ),
    "vins mei": (
        vins_camera(
            "MEI",
            mirror=("xi", [1]),
            distortion=("k1 k2 p1 p2", LEFT.distortion),
            projection=("gamma1 gamma2 u0 v0", [160, 162, 47.5, 31.5]),
        ),
        UNIFIED,
    ),
    "basalt pinhole": (basalt("pinhole"), CAMERA),
    "basalt kb4": (basalt("kb4", k1=0.1, k2=0.02, k3=-0.03, k4=0.004), FISHEYE),
    "basalt radtan": (
        basalt("pinhole-radtan8", k1=0.1, k2=0.2, p1=3e-3, p2=4e-3, k3=0.5, k4=0.6, k5=0.7, k6=0.8),
        RATIONAL,
    ),
    "basalt ds": (basalt("ds", xi=-0.5, alpha=0.6), DOUBLE),
    "basalt eucm": (basalt("eucm", alpha=0.6, beta=1.1), EXTENDED),
    "basalt ucm": (basalt("ucm", alpha=0.6), replace(EXTENDED, distortion=(0.6, 1))),
    "kalibr omni": (kalibr("omni", [1, 160, 162, 47.5, 31.5], "radtan", LEFT.distortion[:4]), UNIFIED),
    "kalibr ds": (kalibr("ds", [-0.5, 0.6, *K]), DOUBLE),
    "kalibr eucm": (kalibr("eucm", [0.6, 1.1, *K]), EXTENDED),
    "omnidir": (
        matrix("camera_matrix", [[160, 0, 47.5], [0, 162, 31.5], [0, 0, 1]])
        + matrix("distortion_coefficients", LEFT.distortion[:4])
        + "xi: 1.0\n",
        UNIFIED,
    ),
    "ros": (to_yaml(DOUBLE), DOUBLE),
    "colmap simple": (
        COLMAP_HEAD + "1 SIMPLE_RADIAL 96 64 80 48 32 -0.25\n",
        replace(CAMERA, fy=80, distortion=(-0.25,)),
    ),
    "colmap opencv": (COLMAP_HEAD + "1 OPENCV 96 64 80 81 48 32 -0.25 0.0625 1e-05 0.002\n", LEFT),
    "colmap fisheye": ("7 OPENCV_FISHEYE 96 64 80 81 48 32 0.1 0.02 -0.03 0.004\n", FISHEYE),
    "colmap several": ("1 PINHOLE 640 480 5 5 3 2\n2 PINHOLE 96 64 80 81 48 32\n3 PINHOLE 96 64 80 81 48 32\n", CAMERA),
}


def read(folder, text, wanted=WANTED):
    return read_calibration(put(folder / "file", text), wanted)


def assert_is_the_rig(rig, left=LEFT, right=RIGHT):
    assert (rig.camera, rig.right) == (left, right)
    assert np.allclose(rig.right_from_left, RIGHT_FROM_LEFT, atol=1e-8)


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", CAMERAS)
def test_each_file_gives_its_camera_however_it_was_saved(tmp_path, kind, saved):
    text, camera = CAMERAS[kind]
    assert read(tmp_path, SAVED[saved](text)).camera == camera


def test_stereo_pairs(tmp_path):
    assert_is_the_rig(read(tmp_path, files.ORB_SLAM3))
    older = orb_camera("Camera", LEFT) + orb_camera("Camera2", RIGHT) + matrix("Tlr", invert(RIGHT_FROM_LEFT)[:3])
    assert_is_the_rig(read(tmp_path, older + "Camera.bf: 5\n"))
    assert_is_the_rig(read(tmp_path, basalt("pinhole")), CAMERA, CAMERA)
    put(tmp_path / "a.yaml", files.vins_pinhole(LEFT))
    assert read(tmp_path, files.VINS_CONFIG, replace(WANTED, stereo=False)).camera == LEFT
    put(tmp_path / "b.yaml", files.vins_pinhole(RIGHT))
    assert_is_the_rig(read(tmp_path, files.VINS_CONFIG))


def test_orb_slam2_is_raw_where_it_says_how_to_rectify(tmp_path):
    lenses = [part for camera in (LEFT, RIGHT) for part in (camera.matrix, np.array(camera.distortion))]
    found = cv2.stereoRectify(*lenses, (96, 64), RIGHT_FROM_LEFT[:3, :3].copy(), RIGHT_FROM_LEFT[:3, 3:].copy())
    text = ORB_HEAD + orb_camera("Camera", CAMERA) + "Camera.bf: 8\n"
    for index, side in enumerate(("LEFT", "RIGHT")):
        parts = *lenses[2 * index : 2 * index + 2], found[index], found[2 + index]
        text += "".join(matrix(f"{side}.{name}", part) for name, part in zip("KDRP", parts, strict=True))
    assert_is_the_rig(read(tmp_path, text))
    rectified = read(tmp_path, text, replace(WANTED, rectified=True))
    assert (rectified.camera, rectified.right, rectified.right_from_left[0, 3]) == (CAMERA, CAMERA, -0.1)


def test_orb_slams_baseline_is_no_camera_in_an_rgbd_file(tmp_path):
    text = 'Camera.type: "Rectified"\n' + orb_camera("Camera1", CAMERA) + "Stereo.b: 0.25\n"
    assert read(tmp_path, text).right_from_left[0, 3] == -0.25
    assert read(tmp_path, text + "RGBD.DepthMapFactor: 1000\n").right is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (files.ORB_SLAM3.replace("PinHole", "Tilted"), "'Tilted' is not supported"),
        (files.ORB_SLAM3.replace("Camera1.cy", "Camera1.y"), "Camera1.cy is missing"),
        (files.ORB_SLAM3.replace("T_c1_c2", "T"), "Stereo.T_c1_c2 is missing"),
        (orb_camera("Camera", CAMERA) + "Camera.bf: -8", "Camera.bf is negative"),
        (files.VINS_CONFIG, "cam0_calib: .*a.yaml cannot be read"),
        (vins_camera("scaramuzza"), "'scaramuzza' is not supported"),
        (basalt("fov", w=0.9), "camera 0: camera_type 'fov' is not supported"),
        (basalt("ds", xi=0.1), "camera 0: alpha is missing"),
        (basalt("pinhole").replace('"qw": 0', '"qw": 5'), "quaternion's length"),
        (basalt("pinhole")[:-300], "is not valid YAML"),
        ("1 FOV 96 64 80 81 48 32 0.9", "line 1: camera model 'FOV' is not supported"),
        ("1 PINHOLE 96 64 80 48 32", "takes 4 parameters, not 3"),
        ("1 PINHOLE 96 64 80 81 48 32\n2 PINHOLE 96 64 82 81 48 32", "2 different cameras"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"file.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "content",
    [
        "lens:\n  p1: 0.001\n  p2: 0.002\n",
        "Notes: see page 3: the lens\n",
        "<html><p>Not found</html>",
        '[{"id": 1}]',
        "1 0.7 0 0.7 0 1 2 3 1 a.jpg\n",
        b"\x01\0\0\0\0\0\0\0\x01\0\0\0\x02",
    ],
)
def test_an_unknown_file_is_called_so_with_the_formats_that_are_known(tmp_path, content):
    with pytest.raises(InputError, match=r"file is not a calibration that is known: .*ORB-SLAM3.*Basalt.*COLMAP"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "name",
    [
        "basalt_euroc_ds.json",
        "basalt_euroc_eucm.json",
        "orbslam2_stereo_euroc.yaml",
        "vins/euroc_stereo_imu_config.yaml",
    ],
)
def test_each_system_describes_eurocs_rig(data, name):
    theirs = read_calibration(data / "formats" / name, Wanted())
    own = read_calibration(data / "euroc_mh01/mav0/cam0/sensor.yaml", Wanted())
    rays = np.mgrid[-0.6:0.6:5j, -0.4:0.4:5j].reshape(2, -1).T
    for camera, other in ((theirs.camera, own.camera), (theirs.right, own.right)):
        # Separate calibrations trade the centre against the rotation.
        assert np.allclose(
            camera.pixels(rays) - (camera.cx, camera.cy), other.pixels(rays) - (other.cx, other.cy), atol=2.5
        )
    assert np.allclose(theirs.right_from_left, own.right_from_left, atol=5e-3)
