import numpy as np
import pytest
from geometry.scenes import PIXEL, derivative, generators, image, random_pose, two_views
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.geometry.pose import invert, se3_exp, transform
from vo_ros.geometry.triangulation import ray_depths, triangulate_linear, triangulate_nonlinear

both_methods = pytest.mark.parametrize("triangulate", [triangulate_linear, triangulate_nonlinear])


def three_views(rng):
    """Return world points (N, 3), `camera_from_world` (3, 4, 4) and the points' images (N, 3, 2)."""
    world_from_first = random_pose(rng)
    points = transform(world_from_first, two_views(rng, 20).points)
    poses = se3_exp(np.c_[np.eye(3), rng.normal(0, 0.05, (3, 3))]) @ invert(world_from_first)
    return points, poses, image(transform(poses, points)).swapaxes(0, 1)


@given(generators)
def test_rays_meet_at_the_true_depths(rng):
    views = two_views(rng, 20)
    depths = ray_depths(views.second_from_first, views.first, views.second)
    assert_allclose(depths, [views.points[:, 2], transform(views.second_from_first, views.points)[:, 2]], rtol=1e-6)


@both_methods
@given(rng=generators)
def test_exact_images_give_the_points(triangulate, rng):
    points, poses, seen = three_views(rng)
    assert_allclose(triangulate(poses, seen), points, atol=1e-8)
    assert_allclose(triangulate(np.tile(poses, (20, 1, 1, 1)), seen), points, atol=1e-8)
    assert triangulate(poses, seen[:0]).shape == (0, 3)


@given(generators)
def test_the_nonlinear_points_minimise_the_reprojection_error(rng):
    _, poses, seen = three_views(rng)
    seen += rng.normal(0, PIXEL, seen.shape)

    def slope(points):
        def cost(step):
            return ((image(transform(poses, points + step)).swapaxes(0, 1) - seen) ** 2).sum((1, 2))

        return np.abs(derivative(cost, 3)).max()

    assert slope(triangulate_nonlinear(poses, seen)) < 1e-3 * slope(triangulate_linear(poses, seen))


@both_methods
def test_parallel_rays_give_nan_and_spare_the_other_points(triangulate):
    poses = se3_exp(np.array([[0.0] * 6, [-1, 0, 0, 0, 0, 0]]))
    seen = np.array([[[0, 0], [0, 0]], [[0, 0], [-0.5, 0]]])
    assert_allclose(triangulate(poses, seen), [[np.nan] * 3, [0, 0, 2]], atol=1e-12)
    assert_allclose(ray_depths(poses[1], seen[:, 0], seen[:, 1])[0], [np.nan, 2])
