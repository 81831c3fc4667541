import numpy as np
import pytest
from geometry.scenes import PIXEL, assert_finds, derivative, generators, pose_error, two_views
from hypothesis import given, settings
from numpy.testing import assert_allclose

from vo_ros.geometry import epipolar
from vo_ros.geometry.five_point import five_point
from vo_ros.geometry.linear import homogeneous, unit
from vo_ros.geometry.pose import make_pose, se3_exp
from vo_ros.geometry.rotation import so3_exp

every_method = pytest.mark.parametrize("method", ["eight_point", "five_point", "opencv"])


def likeness(essentials, views):
    """Return the cosine between matrices and the true one, whatever their scale and sign."""
    return np.abs(unit(essentials.reshape(-1, 9)) @ unit(epipolar.essential_from_pose(views.second_from_first).ravel()))


@given(generators)
def test_eight_exact_matches_give_the_essential_matrix(rng):
    views = two_views(rng, 8)
    assert likeness(epipolar.eight_point(views.first, views.second), views) > 1 - 1e-8


@given(generators)
def test_five_exact_matches_give_it_among_their_solutions(rng):
    views = two_views(rng, 5)
    essentials = five_point(views.first[None], views.second[None])
    assert likeness(essentials, views).max() > 1 - 1e-8
    assert epipolar.epipolar_distance(essentials, views.first, views.second).max() < 1e-8


def test_the_distance_for_a_rectified_pair_is_the_gap_between_rows():
    essential = epipolar.essential_from_pose(se3_exp(np.array([-3.0, 0, 0, 0, 0, 0])))
    assert_allclose(epipolar.epipolar_distance(essential, np.array([[0.3, 0.1]]), np.array([[0.2, 0.12]])), 0.02)


@given(generators)
def test_decomposition_picks_the_motion_that_has_the_points_in_front(rng):
    views = two_views(rng, 20)
    essential = rng.normal() * epipolar.essential_from_pose(views.second_from_first)
    motion, in_front = epipolar.decompose_essential(essential, views.first, views.second)
    assert_allclose(motion, views.second_from_first, atol=1e-9)
    assert in_front.all()


@given(generators)
def test_the_sampson_jacobian_matches_finite_differences(rng):
    views = two_views(rng, 10, noise_px=20)
    motion, first, second = views.second_from_first, homogeneous(views.first), homogeneous(views.second)

    def residuals(step):
        moved = make_pose(so3_exp(step[3:]) @ motion[:3, :3], motion[:3, 3] + step[:3])
        return epipolar.sampson_residuals(moved, first, second)[0]

    assert_allclose(epipolar.sampson_residuals(motion, first, second)[1], derivative(residuals, 6), atol=1e-6)


@given(generators)
def test_refinement_finds_the_motion_and_keeps_its_length(rng):
    views = two_views(rng, baseline=2)
    guess = se3_exp(rng.normal(0, 1e-3, 6)) @ views.second_from_first
    refined = epipolar.refine_relative_pose(guess, views.first, views.second, PIXEL)
    assert np.linalg.norm(refined[:3, 3]) == pytest.approx(np.linalg.norm(guess[:3, 3]))
    assert pose_error(refined, views.second_from_first)[1] < 1e-6


@every_method
@settings(max_examples=10)
@given(rng=generators)
def test_the_motion_is_found_among_outliers(method, rng):
    views = two_views(rng, noise_px=0.2, outliers=0.35)
    views.second[0] = np.nan
    essential, inliers = epipolar.estimate_essential(views.first, views.second, PIXEL, rng, method)
    assert_finds(inliers, views.matched)
    motion, _ = epipolar.decompose_essential(essential, views.first[inliers], views.second[inliers])
    assert (pose_error(motion, views.second_from_first) < [0.05, 0.005]).all()


@every_method
@pytest.mark.parametrize("points", [np.zeros((0, 2)), np.eye(5, 2), np.full((20, 2), np.nan)])
def test_too_few_usable_matches_give_nothing(method, points):
    assert epipolar.estimate_essential(points, points, PIXEL, np.random.default_rng(0), method) is None
