import numpy as np
from geometry.scenes import PIXEL, assert_finds, generators, two_views
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.geometry.homography import decompose_homography, estimate_homography


def plane_views(rng, **options):
    plane = np.r_[rng.uniform(-0.4, 0.4, 2), 1] / 4
    views = two_views(rng, plane=plane, **options)
    return views, plane, views.second_from_first[:3, :3] + np.outer(views.second_from_first[:3, 3], plane)


@given(generators)
def test_the_homography_is_found_among_outliers(rng):
    views, _, ground_truth = plane_views(rng, noise_px=0.3, outliers=0.4)
    homography, inliers = estimate_homography(views.first, views.second, 2 * PIXEL, rng)
    assert_finds(inliers, views.matched)
    assert_allclose(homography, ground_truth, atol=0.005)


@given(generators)
def test_one_of_at_most_two_decompositions_is_the_ground_truth(rng):
    views, plane, homography = plane_views(rng)
    solutions = decompose_homography(rng.normal() * homography, views.first)
    assert len(solutions) <= 2
    motion, normal = max(solutions, key=lambda solution: solution[1] @ plane)
    motion[:3, 3] /= np.linalg.norm(plane)
    assert_allclose(normal, plane / np.linalg.norm(plane), atol=1e-7)
    assert_allclose(motion, views.second_from_first, atol=1e-7)


@given(generators)
def test_a_camera_that_only_turned_still_has_a_motion(rng):
    views, _, _ = plane_views(rng, baseline=0, noise_px=0.3)
    homography, _ = estimate_homography(views.first, views.second, 2 * PIXEL, rng)
    for matrix in (homography, views.second_from_first[:3, :3]):
        assert_allclose(decompose_homography(matrix, views.first)[0][0], views.second_from_first, atol=0.005)


def test_a_mirrored_image_is_no_view_of_a_plane():
    rng = np.random.default_rng(0)
    first = rng.uniform(-0.5, 0.5, (30, 2))
    assert estimate_homography(first, first * [-1, 1], PIXEL, rng) is None
