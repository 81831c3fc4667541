import numpy as np
import pytest
from geometry.scenes import PIXEL, assert_finds, generators, pose_error, random_pose, two_views
from hypothesis import given, settings
from numpy.testing import assert_allclose

from vo_ros.geometry.p3p import p3p
from vo_ros.geometry.pnp import dlt, estimate_pnp
from vo_ros.geometry.pose import invert, transform

every_method = pytest.mark.parametrize("method", ["p3p", "epnp", "dlt"])


@pytest.mark.parametrize(("solver", "count"), [(p3p, 3), (dlt, 6)])
@given(rng=generators)
def test_a_minimal_sample_gives_the_pose_among_its_solutions(solver, count, rng):
    views, camera_from_world = two_views(rng, count), random_pose(rng)
    poses = solver(transform(invert(camera_from_world), views.points)[None], views.first[None])
    assert np.abs(poses - camera_from_world).max((1, 2)).min() < 1e-4
    assert_allclose(np.linalg.det(poses), 1)


@every_method
@settings(max_examples=10)
@given(rng=generators)
def test_the_pose_is_found_among_outliers_far_from_the_origin(method, rng):
    views, world_from_first = two_views(rng, noise_px=0.5, outliers=0.4), random_pose(rng)
    world_from_first[:3, 3] *= 1000
    points = transform(world_from_first, views.points)
    points[0] = np.nan
    camera_from_world, inliers = estimate_pnp(points, views.second, 2 * PIXEL, rng, method)
    assert_finds(inliers, views.matched)
    assert (pose_error(camera_from_world @ world_from_first, views.second_from_first) < [0.01, 0.001]).all()


def test_points_on_a_plane_are_enough_for_p3p():
    rng = np.random.default_rng(0)
    views = two_views(rng, outliers=0.3, plane=np.array([0, 0, 0.2]))
    assert_allclose(estimate_pnp(views.points, views.second, PIXEL, rng)[0], views.second_from_first, atol=1e-6)


@every_method
@pytest.mark.parametrize("points", [np.zeros((0, 3)), np.eye(3), np.full((20, 3), np.nan), np.ones((20, 3))])
def test_too_few_usable_points_give_nothing(method, points):
    rng = np.random.default_rng(0)
    assert estimate_pnp(points, rng.normal(size=(len(points), 2)), PIXEL, rng, method) is None
