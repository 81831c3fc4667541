import numpy as np
import pytest
from geometry.scenes import PIXEL, assert_finds, generators, random_pose, two_views
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.geometry.alignment import align, estimate_alignment, estimate_rotation
from vo_ros.geometry.pose import transform


@pytest.mark.parametrize("count", [3, 30])
@given(rng=generators)
def test_exact_points_give_the_similarity_and_weightless_ones_do_not_count(count, rng):
    pose, scale, source = random_pose(rng), rng.uniform(0.1, 10), rng.normal(size=(count + 1, 3))
    target = transform(pose, scale * source)
    target[0] = 100
    found, found_scale = align(source, target, True, np.arange(count + 1))
    assert_allclose(found, pose, atol=1e-8)
    assert found_scale == pytest.approx(scale)


def test_points_that_never_move_have_scale_one():
    assert align(np.ones((5, 3)), np.eye(5, 3), with_scale=True)[1] == 1


@pytest.mark.parametrize("scale", [1, 2.5])
@given(rng=generators)
def test_the_alignment_is_found_among_outliers(scale, rng):
    pose, source, matched = random_pose(rng), rng.normal(size=(100, 3)), np.arange(100) >= 50
    target = transform(pose, scale * source) + rng.normal(size=(100, 3)) * np.where(matched, 0.01, 3)[:, None]
    source[0] = np.nan
    found, found_scale, inliers = estimate_alignment(source, target, 0.04, rng, with_scale=scale != 1)
    assert_finds(inliers, matched)
    assert_allclose(found, pose, atol=0.01)
    assert found_scale == pytest.approx(scale, abs=0.01)


@given(generators)
def test_a_pure_rotation_is_found_among_outliers(rng):
    views = two_views(rng, noise_px=0.3, outliers=0.5, baseline=0)
    rotation, inliers = estimate_rotation(views.first, views.second, 2 * PIXEL, rng)
    assert_finds(inliers, views.matched)
    assert_allclose(rotation, views.second_from_first[:3, :3], atol=1e-3)
