"""The rendered street through lenses of 195 degrees."""

from functools import cache, partial

import numpy as np
import pytest
from wide_scene import cube_film, mono, papers_pixels, through_lens

from vo_ros.geometry.alignment import align
from vo_ros.geometry.camera import Rig, stated_camera
from vo_ros.geometry.pose import make_pose, transform
from vo_ros.odometry.odometry import Odometry

BASELINE_M = 0.3
LENSES = {
    "equidistant": (150.0, (0.003, 0.001, -0.002, 0.0002)),
    "unified": (410.0, (1.6, -0.1, 0.05, 0, 0)),
    "double_sphere": (125.0, (-0.2, 0.58)),
    "extended_unified": (155.0, (0.62, 1.05)),
}
cube = cache(partial(cube_film, 30, BASELINE_M))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stereo", "mono"])
@pytest.mark.parametrize("model", LENSES)
def test_the_path_is_followed_with_points_far_to_the_side(model, mode):
    (focal, coefficients), (sides, ground_truth) = LENSES[model], cube()
    k = (focal, focal, 255.5, 255.5)
    frames = through_lens(sides, ground_truth.stamps_ns, 512, partial(papers_pixels, model, coefficients, k))
    camera = stated_camera(512, 512, k, model, coefficients)
    rig = Rig(camera, camera, make_pose(np.eye(3), np.array([-BASELINE_M, 0, 0]))) if mode == "stereo" else Rig(camera)
    odometry = Odometry(rig, mode)
    estimates = [odometry.step(frame) for frame in (frames if mode == "stereo" else mono(frames))][3:]

    assert {estimate.state for estimate in estimates} == {"tracking"} and estimates[-1].resets == 0
    ours, theirs = np.array([each.world_from_camera[:3, 3] for each in estimates]), ground_truth.positions[3:]
    motion, scale = align(ours, theirs, with_scale=mode == "mono")
    assert np.linalg.norm(transform(motion, scale * ours) - theirs, axis=1).max() < 0.002 * ground_truth.travelled()[-1]
    rays = camera.normalize(np.concatenate([each.pixels[each.is_landmark] for each in estimates]))
    assert 75 < np.degrees(np.arctan(np.hypot(*rays.T))).max() < 80
