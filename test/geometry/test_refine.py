import numpy as np
from geometry.scenes import PIXEL, derivative, generators, pose_error, two_views
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import invert, se3_exp, se3_log
from vo_ros.geometry.refine import refine_pose
from vo_ros.geometry.reprojection import pose_jacobian, project, residuals


@given(generators)
def test_the_jacobian_matches_finite_differences(rng):
    points, sqrt_info = homogeneous(two_views(rng, 10).points).T, rng.uniform(0.5, 2, (4, 10))
    expected = derivative(lambda twist: residuals(project(se3_exp(twist) @ points)[0], np.zeros(()), sqrt_info), 6)
    assert_allclose(np.moveaxis(pose_jacobian(project(points)[0], sqrt_info), 0, -1), expected, atol=1e-8)


@given(generators)
def test_a_poor_guess_converges_among_outliers(rng):
    views = two_views(rng, noise_px=0.5, outliers=0.3)
    fit = refine_pose(np.eye(4), views.points, views.second, 0.5 * PIXEL)
    assert (pose_error(fit.camera_from_world, views.second_from_first) < [0.01, 0.001]).all()
    assert ((fit.errors < 6) == views.matched).mean() > 0.99


@given(generators)
def test_points_at_infinity_fix_the_rotation_and_leave_the_translation(rng):
    views = two_views(rng, baseline=0)
    fit = refine_pose(np.eye(4), np.c_[views.points, np.zeros(150)], views.second, PIXEL)
    assert_allclose(fit.camera_from_world, views.second_from_first, atol=1e-6)
    assert not fit.information[:3].any()


def test_the_information_predicts_the_scatter_under_uneven_noise():
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        views, sigma = two_views(rng), rng.uniform(0.2, 3, 150) * PIXEL
        seen = views.second + sigma[:, None] * rng.normal(size=(150, 2))
        fit = refine_pose(views.second_from_first, views.points, seen, sigma)
        twist = se3_log(views.second_from_first @ invert(fit.camera_from_world))
        scores.append(twist @ fit.information @ twist)
    assert 4 < np.mean(scores) < 7


def test_points_that_cannot_be_seen_have_infinite_error_and_no_pull():
    views = two_views(np.random.default_rng(0))
    views.points[0], views.points[1], views.second[2] = -views.points[0], np.nan, np.inf
    fit = refine_pose(np.eye(4), views.points, views.second, PIXEL)
    assert_allclose(fit.errors, [np.inf] * 3 + [0] * 147, atol=1e-3)


def test_no_rounds_or_no_points_leave_the_guess():
    points, seen = np.array([[0.0, 0, 2]]), np.array([[0.3, 0.4]])
    scored, empty = refine_pose(np.eye(4), points, seen, 0.1, 0), refine_pose(np.eye(4), points[:0], seen[:0], 0.1)
    assert_allclose(scored.errors, [5])
    assert_allclose([scored.camera_from_world, empty.camera_from_world], [np.eye(4)] * 2)
