import numpy as np

from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.frame import Estimate, Landmarks
from vo_ros.report.anchor import Anchor

CAMERA = Camera(320, 240, 200, 200, 160, 120)
POINTS = np.array([[0, 1.0, 10], [-5, 0, 12], [0, 1, 40], [9, 0, 50], [0, 0, 300]])


def draw(anchor, x, z, **more):
    canvas = np.zeros((240, 320, 3), np.uint8)
    estimate = Estimate(0, "tracking", world_from_camera=se3_exp(np.array([x, 0, z, 0, 0, 0.0])), **more)
    anchor.draw(canvas, estimate, Landmarks(np.arange(5), POINTS, np.zeros(5)))
    return np.nonzero(canvas.any(2))[1].mean()


def test_the_cube_stays_on_its_landmark_until_the_camera_has_passed_it():
    anchor = Anchor(CAMERA)
    before, after = draw(anchor, 0, 0), draw(anchor, 2, 0)
    assert abs(before - after - 200 * 2 / 10) < 2
    np.testing.assert_allclose(anchor.scene_from_cube[:3, 3], POINTS[0])
    draw(anchor, 0, 20)
    np.testing.assert_allclose(anchor.scene_from_cube[:3, 3], POINTS[2])


def test_after_a_reset_it_is_put_down_anew():
    anchor = Anchor(CAMERA)
    draw(anchor, 0, 0)
    draw(anchor, -4, 0, resets=1)
    np.testing.assert_allclose(anchor.scene_from_cube[:3, 3], POINTS[2])


def test_in_planar_mode_it_stands_on_the_plane_and_follows_its_estimate():
    anchor, plane = Anchor(CAMERA), se3_exp(np.array([0, 0, 2.0, 0, 0, 0])) @ se3_exp(np.array([0, 0, 0, 2.7, 0, 0]))
    before = draw(anchor, 0.5, 0, world_from_plane=plane)
    np.testing.assert_allclose(anchor.scene_from_cube[2], [0, 0, 1, 0], atol=1e-9)
    assert draw(anchor, 0.5, 0, world_from_plane=plane @ se3_exp(np.array([0.3, 0, 0, 0, 0, 0]))) > before + 25
