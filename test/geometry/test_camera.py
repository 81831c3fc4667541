from dataclasses import replace

import cv2
import numpy as np
import pytest
from geometry.scenes import generators
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import make_pose

PINHOLE = Camera(752, 480, 460, 455, 370, 245)
every_lens = pytest.mark.parametrize(
    "camera",
    [
        PINHOLE,
        replace(PINHOLE, distortion=(-0.28, 0.07, 2e-4, -1e-3)),
        replace(PINHOLE, model="rational_polynomial", distortion=(0.5, -0.1, 1e-3, 2e-3, 0.02, 0.7, -0.08, 0.015)),
        replace(PINHOLE, model="equidistant", distortion=(0.01, -0.02, 0.005, -0.001)),
        replace(PINHOLE, model="equidistant"),
    ],
)


@every_lens
@given(rng=generators)
def test_projection_agrees_with_opencv(camera, rng):
    points = rng.uniform([-1, -1, 2], [1, 1, 5], (20, 3))
    points[0, :2] = 0
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    expected = project(points[None], np.zeros(3), np.zeros(3), camera.matrix, np.array(camera.distortion))[0]
    assert_allclose(camera.project(points), expected.reshape(-1, 2), atol=1e-9)


@every_lens
def test_normalize_is_undone_right_into_the_corners(camera):
    pixels = np.mgrid[0:751:9j, 0:479:9j].reshape(2, -1).T
    assert_allclose(camera.pixels(camera.normalize(pixels)), pixels, atol=1e-3)
    assert camera.normalize(pixels[:0]).shape == (0, 2)


@every_lens
def test_a_resized_camera_keeps_the_edges_of_its_view(camera):
    edges = camera.normalize(np.array([[-0.5, -0.5], [751.5, 479.5]]))
    assert_allclose(camera.resized(376, 120).pixels(edges), [[-0.5, -0.5], [375.5, 119.5]], atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "omni"}, "not supported"),
        ({"distortion": (0.1,) * 8}, "takes 5"),
        ({"fx": 0}, "unusable"),
        ({"cx": np.nan}, "unusable"),
        ({"width": 0}, "image size"),
        ({"height": 10**5}, "image size"),
    ],
)
def test_an_unusable_camera_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(PINHOLE, **change)


def test_a_stereo_rig_needs_a_baseline():
    assert Rig(PINHOLE).baseline == 0
    assert Rig(PINHOLE, PINHOLE, make_pose(np.eye(3), np.array([-0.3, 0, 0.4]))).baseline == pytest.approx(0.5)
    with pytest.raises(InputError, match="baseline is zero"):
        Rig(PINHOLE, PINHOLE, np.eye(4))
    with pytest.raises(InputError, match="needs both"):
        Rig(PINHOLE, PINHOLE)
