from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import se3_exp
from vo_ros.messages.camera_info import camera_from_info, info_fields, rig_from_infos

PINHOLE = Camera(640, 480, 400, 401, 320, 240)
BENT = Camera(640, 480, 410, 411, 322, 238, distortion=(-0.2, 0.05))
SIDEWAYS = se3_exp(np.array([-0.1, 0, 0, 0, 0, 0]))
ASKEW = se3_exp(np.array([-0.1, 0.002, 0.001, 0.01, -0.02, 0.005]))


def infos(rig):
    roi = {"x_offset": 0, "y_offset": 0, "width": 0, "height": 0}
    return [SimpleNamespace(**fields, roi=SimpleNamespace(**roi)) for fields in info_fields(rig)]


@pytest.mark.parametrize("rectified", [True, False])
@pytest.mark.parametrize(
    ("rig", "needs_tf"),
    [(Rig(PINHOLE, PINHOLE, SIDEWAYS), False), (Rig(BENT, PINHOLE, ASKEW), False), (Rig(BENT, BENT, SIDEWAYS), True)],
)
def test_a_rig_survives_its_messages(rig, needs_tf, rectified):
    back = rig_from_infos(*infos(rig), rectified, rig.right_from_left if needs_tf else None)
    assert (back.camera, back.right) == (rig.camera, rig.right)
    assert np.array_equal(back.right_from_left, rig.right_from_left)


def test_a_standard_stereo_calibration_serves_raw_and_rectified_images():
    lens = np.array(BENT.distortion)
    r1, r2, p1, p2, *_ = cv2.stereoRectify(
        BENT.matrix, lens, BENT.matrix, lens, (640, 480), ASKEW[:3, :3].copy(), ASKEW[:3, 3:].copy()
    )
    left, right = infos(Rig(BENT, BENT, ASKEW))
    left.r, left.p, right.r, right.p = r1.ravel(), p1.ravel(), r2.ravel(), p2.ravel()
    raw, rectified = rig_from_infos(left, right, False), rig_from_infos(left, right, True)
    assert raw.camera == BENT and np.allclose(raw.right_from_left, ASKEW, atol=1e-8)
    assert not rectified.camera.distorted and rectified.camera.fx == p1[0, 0]
    assert np.allclose(rectified.right_from_left[:3], np.column_stack([np.eye(3), [-raw.baseline, 0, 0]]))


def test_binning_and_roi_keep_each_ray_on_its_pixel():
    (info,) = infos(Rig(PINHOLE))
    info.binning_x = info.binning_y = 2
    info.roi = SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300)
    camera = camera_from_info(info, size=(200, 150))
    ray = PINHOLE.normalize(np.array([[100.5, 40.5]]))  # the middle of the first 2x2 bin
    assert np.allclose(camera.pixels(ray), 0) and camera.fx == 200


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"k": np.zeros(9), "p": np.zeros(12)}, "K and P are all zero"),
        ({"k": np.full(9, np.nan)}, "K holds NaN"),
        ({"width": 320}, "width and height give 320x480"),
        ({"distortion_model": "omni"}, "distortion_model 'omni'"),
        ({"roi": SimpleNamespace(x_offset=600, y_offset=0, width=640, height=480)}, "roi reaches outside"),
    ],
)
def test_a_bad_field_is_named(change, words):
    (info,) = infos(Rig(BENT))
    vars(info).update(change)
    with pytest.raises(InputError, match=words):
        camera_from_info(info, size=(640, 480))


@pytest.mark.parametrize(("factor", "words"), [(0, "baseline is zero"), (-1, "wrong sign")])
def test_a_bad_baseline_is_named_or_taken_from_tf(factor, words):
    left, right = infos(Rig(PINHOLE, PINHOLE, SIDEWAYS))
    right.p[3] *= factor
    with pytest.raises(InputError, match=words):
        rig_from_infos(left, right)
    assert np.allclose(rig_from_infos(left, right, True, SIDEWAYS).right_from_left, SIDEWAYS)


@pytest.mark.parametrize("tf", [None, np.linalg.inv(SIDEWAYS)])
def test_swapped_cameras_are_named(tf):
    with pytest.raises(InputError, match="swapped"):
        rig_from_infos(*infos(Rig(PINHOLE, PINHOLE, SIDEWAYS))[::-1], True, tf)
