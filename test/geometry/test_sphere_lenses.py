from types import SimpleNamespace

import numpy as np
import pytest
from geometry.scenes import generators
from hypothesis import given
from numpy.testing import assert_allclose
from wide_scene import papers_pixels

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig, stated_camera, trackable
from vo_ros.messages.camera_info import camera_from_info, info_fields

every_model = pytest.mark.parametrize("model", ["unified", "double_sphere", "extended_unified"])


def lens(model, rng):
    """Return the stated fx, fy, cx and cy, and the coefficients, of a lens that sees over 180 degrees."""
    low, high = {
        "unified": ([0.8, -0.1, 0, -1e-3, -1e-3], [2.5, 0.1, 0.05, 1e-3, 1e-3]),
        "double_sphere": ([-0.3, 0.5], [0.3, 0.7]),
        "extended_unified": ([0.5, 0.9], [0.7, 1.2]),
    }[model]
    coefficients = tuple(rng.uniform(low, high).tolist())
    focal = 120 * (1 if model == "extended_unified" else 1 + coefficients[0])
    return (focal, 1.01 * focal, 250.0, 260.0), coefficients


def bearings(degrees, rng):
    angles, around = np.radians(degrees), rng.uniform(0, 2 * np.pi, len(degrees))
    return np.stack([np.sin(angles) * np.cos(around), np.sin(angles) * np.sin(around), np.cos(angles)], axis=1)


@every_model
@given(rng=generators)
def test_projection_and_its_inverse_agree_with_the_paper(model, rng):
    k, coefficients = lens(model, rng)
    camera, points = stated_camera(512, 512, k, model, coefficients), bearings(np.linspace(0, 87, 30), rng)
    expected = papers_pixels(model, coefficients, k, points)
    assert_allclose(camera.project(3 * points), expected, atol=1e-6)
    assert_allclose(camera.normalize(expected), points[:, :2] / points[:, 2:], rtol=1e-4, atol=1e-6)
    assert_allclose(camera.resized(256, 256).project(points), (expected + 0.5) / 2 - 0.5, atol=1e-6)


@every_model
@given(rng=generators)
def test_the_focal_length_is_the_slope_at_the_centre(model, rng):
    k, coefficients = lens(model, rng)
    camera = stated_camera(512, 512, k, model, coefficients)
    slopes = (camera.pixels(1e-5 * np.eye(2)) - camera.pixels(-1e-5 * np.eye(2))) / 2e-5
    assert_allclose(slopes, np.diag([camera.fx, camera.fy]), atol=1e-5)


@every_model
@given(rng=generators)
def test_pixels_beyond_a_right_angle_get_a_ray_on_their_own_side(model, rng):
    k, coefficients = lens(model, rng)
    pixels = rng.uniform(0, 512, (200, 2))
    rays = stated_camera(512, 512, k, model, coefficients).normalize(pixels)
    assert np.isfinite(rays).all() and ((rays * (pixels - k[2:])).sum(1) > 0).all()


@every_model
@given(rng=generators)
def test_the_view_is_tracked_up_to_80_degrees(model, rng):
    k, coefficients = lens(model, rng)
    k = [4 * value for value in k]  # so that a degree is several pixels at the rim
    own = np.ones((2048, 2048), np.uint8)
    own[1040, 1000] = 0
    mask = trackable(stated_camera(2048, 2048, k, model, coefficients), own)
    angles = np.array([0, 10, 50, 79, 81, 90, 97])
    columns, rows = np.rint(papers_pixels(model, coefficients, k, bearings(angles, rng))).clip(0, 2047).astype(int).T
    assert (mask[rows, columns] > 0).tolist() == [False, True, True, True, False, False, False]


def test_a_narrow_view_needs_no_mask():
    assert trackable(Camera(640, 480, 500, 500, 320, 240, "double_sphere", (-0.2, 0.6)), None) is None
    assert trackable(Camera(640, 480, 30, 30, 320, 240), None) is None


@every_model
@given(rng=generators)
def test_a_camera_info_holds_the_stated_focal_length_and_gives_the_camera_back(model, rng):
    k, coefficients = lens(model, rng)
    camera = stated_camera(512, 512, k, model, coefficients)
    info = SimpleNamespace(
        **info_fields(Rig(camera))[0], roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    )
    assert info.k[0] == pytest.approx(k[0]) and camera_from_info(info) == camera


@pytest.mark.parametrize(
    ("model", "coefficients", "culprit"),
    [
        ("unified", (-1,), "xi"),
        ("double_sphere", (0.6, -0.2), "alpha"),
        ("double_sphere", (-1, 0.5), "xi"),
        ("double_sphere", (np.nan, 0.5), "xi"),
        ("extended_unified", (1.1, 0.6), "alpha"),
        ("extended_unified", (0.6,), "beta"),
    ],
)
def test_coefficients_of_no_lens_are_refused(model, coefficients, culprit):
    with pytest.raises(InputError, match=f"{culprit} is .* {model} model takes"):
        stated_camera(512, 512, (100, 100, 256, 256), model, coefficients)
