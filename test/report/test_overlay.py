import subprocess
import sys

import numpy as np

from vo_ros.geometry.camera import Camera
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.frame import Estimate
from vo_ros.report.overlay import CANDIDATE, LANDMARK, draw_cube, draw_tracks

CAMERA = Camera(320, 240, 200, 200, 160, 120)
BLACK = np.zeros((240, 320), np.uint8)
FACING_PLANE = np.array([[1.0, 0, 0, 0], [0, -1, 0, 0], [0, 0, -1, 2], [0, 0, 0, 1]])


def test_tracks_are_drawn_by_kind_with_their_tails():
    pixels, flow = np.array([[100.0, 100], [200, 150], [np.nan, 0]]), np.array([[30.0, 0], [0, 0], [0, 0]])
    estimate = Estimate(0, "tracking", pixels=pixels, flow=flow, is_landmark=np.array([True, False, True]))
    canvas = draw_tracks(BLACK, estimate, CAMERA)
    assert tuple(canvas[100, 100]) == LANDMARK and tuple(canvas[150, 200]) == CANDIDATE
    assert canvas[100, 80].any() and not canvas[100, 120].any()


def test_the_planes_axes_stay_in_view_far_from_its_origin():
    for x in (0, 100):
        pose = se3_exp(np.array([x, 0, 0, 0, 0, 0.0]))
        canvas = draw_tracks(BLACK, Estimate(0, "tracking", "", pose, world_from_plane=FACING_PLANE), CAMERA)
        assert canvas[120, 185, 2] > 200 > canvas[120, 185, 1]  # x is red and points right
        assert canvas[95, 160, 1] > 200 > canvas[95, 160, 2]  # y is green and points up


def test_a_cube_behind_the_camera_or_far_beside_a_wide_lens_is_not_drawn():
    canvas, wide = np.zeros((240, 320, 3), np.uint8), Camera(320, 240, 300, 300, 160, 120, distortion=(-0.2,))
    draw_cube(canvas, CAMERA, se3_exp(np.array([0, 0, -3.0, 0, 0, 0])), 1)
    draw_cube(canvas, wide, se3_exp(np.array([4.4, 0, 2, 0, 0, 0])), 0.1)
    assert not canvas.any()


def test_a_node_can_draw_without_matplotlib():
    code = "import sys, vo_ros.report.overlay; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
