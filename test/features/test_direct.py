import numpy as np
import pytest
from features.images import real_frames, spread_corners
from geometry.scenes import derivative, pose_error, two_views
from numpy.testing import assert_allclose

from vo_ros.features.depth import read_depths
from vo_ros.features.direct import align_direct, pixel_jacobian
from vo_ros.geometry.camera import Camera
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import invert, se3_exp, transform


def align(camera, frame, image):
    pixels = spread_corners(frame.image)
    inverse_depths, weights = read_depths(frame.depth, pixels, (camera.width, camera.height))
    return align_direct(frame.image, image, camera, pixels, np.where(weights > 0, inverse_depths, np.nan), np.eye(4))


def test_the_jacobian_through_a_lens_matches_finite_differences():
    camera = Camera(640, 480, 500, 490, 320, 240, distortion=(-0.3, 0.1, 0.01, 0.02))
    points = two_views(np.random.default_rng(0), 10).points
    expected = derivative(lambda twist: camera.project(transform(se3_exp(twist), points)), 6)
    assert_allclose(pixel_jacobian(camera, (homogeneous(points) / points[:, 2:]).T).T, expected, atol=1e-2)


@pytest.mark.parametrize("name", ["kitchen", "tum_fr1_rpy"])
def test_real_motions_are_found_without_a_guess_while_the_exposure_changes(data, name):
    camera, frames, ground_truth = real_frames(data, name, 40)
    errors, motions = [], []
    for index in range(0, 38, 2):
        motion = invert(ground_truth[index + 2]) @ ground_truth[index]
        found = align(camera, frames[index], (0.6 * frames[index + 2].image + 40).astype(np.uint8))
        errors.append(pose_error(found, motion))
        motions.append(pose_error(np.eye(4), motion))
    assert (np.median(errors, axis=0) < [0.015, np.median(motions, axis=0)[1] / 3]).all()


def test_a_still_camera_stays_still(data):
    camera, (frame,), _ = real_frames(data, "kitchen", 1)
    assert_allclose(align(camera, frame, frame.image), np.eye(4), atol=1e-5)


def test_another_view_a_blank_image_or_no_points_give_nothing(data):
    camera, (frame,), _ = real_frames(data, "kitchen", 1)
    assert align(camera, frame, frame.image[::-1].copy()) is None
    assert align(camera, frame, np.zeros_like(frame.image)) is None
    assert align_direct(frame.image, frame.image, camera, np.zeros((0, 2)), np.zeros(0), np.eye(4)) is None
