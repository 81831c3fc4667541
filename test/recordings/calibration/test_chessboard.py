import cv2
import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import make_pose, transform
from vo_ros.geometry.rotation import so3_exp
from vo_ros.recordings.calibration.chessboard import calibrate, count_corners, find_corners

POINTS = np.array([(x - 4, y - 2.5, 0) for y in range(6) for x in range(9)], float)
CAMERAS = [
    Camera(640, 480, 500, 505, 325, 236, "plumb_bob", (-0.25, 0.07, 0.001, -0.001)),
    Camera(640, 480, 500, 505, 325, 236, "rational_polynomial", (0.3, 0.02, 0, 0, 0, 0.55, 0.05, 0)),
    Camera(848, 800, 285, 284, 420, 398, "equidistant", (-0.005, 0.04, -0.04, 0.007)),
]


def views_of(camera, tilt=0.4, seed=0):
    rng = np.random.default_rng(seed)
    distance = camera.fx / 35
    shifts = distance * (rng.uniform(-1, 1, (15, 3)) * [120 / camera.fx, 100 / camera.fx, 0.2] + [0, 0, 1])
    poses = make_pose(so3_exp(rng.uniform(-tilt, tilt, (15, 3))), shifts)
    return camera.project(transform(poses, POINTS)) + rng.normal(0, 0.1, (15, 54, 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("camera", CAMERAS, ids=lambda camera: camera.model)
def test_a_known_camera_comes_back_despite_a_blurred_view(camera, seed):
    views = views_of(camera, seed=seed)
    views[3] += np.random.default_rng(1).normal(0, 2, (54, 2))
    fit = calibrate(list(views), (9, 6), (camera.width, camera.height), camera.model)
    assert fit.views == 14 and fit.error_px == pytest.approx(0.1 * np.sqrt(2), rel=0.1)
    assert np.allclose(fit.camera.matrix, camera.matrix, atol=3)


def test_views_that_cannot_fix_the_focal_length_are_refused():
    with pytest.raises(InputError, match="faces the same way"):
        calibrate(list(views_of(CAMERAS[0], tilt=0)), (9, 6), (640, 480))
    with pytest.raises(InputError, match="shows in 2 images"):
        calibrate(list(views_of(CAMERAS[0])[:2]), (9, 6), (640, 480))


@pytest.mark.parametrize("square", [30, 160])
def test_corners_are_counted_and_found_at_any_image_size(square):
    board = np.kron(np.indices((6, 8)).sum(0) % 2 * 255, np.ones((square, square))).astype(np.uint8)
    image = cv2.GaussianBlur(np.pad(board, 2 * square, constant_values=255), (0, 0), 1)
    assert count_corners([image]) == (7, 5)
    corners = (find_corners(image, (7, 5)) + 0.5) / square
    assert np.abs(corners - np.round(corners)).max() < 0.1 / square
    assert find_corners(image, (9, 6)) is None
