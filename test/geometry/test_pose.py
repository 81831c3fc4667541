import numpy as np
import pytest
from geometry.scenes import generators, random_pose
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import expm

from vo_ros.geometry.pose import adjoint, invert, se3_exp, se3_log, transform
from vo_ros.geometry.rotation import hat


@pytest.mark.parametrize("angle", [0, 1e-9, 0.9e-4, 1.1e-4, 1, 3.14])
@given(rng=generators)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(rng, angle):
    twist = rng.normal(size=6)
    twist[3:] *= angle / np.linalg.norm(twist[3:])
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = hat(twist[3:]), twist[:3]
    assert_allclose(se3_exp(twist), expm(generator), atol=1e-11)
    assert_allclose(se3_log(se3_exp(twist)), twist, atol=1e-11)


@given(generators)
def test_poses_compose_and_invert_in_stacks(rng):
    a_from_b, b_from_c, points = random_pose(rng, (4,)), random_pose(rng), rng.normal(size=(7, 3))
    assert_allclose(invert(a_from_b), np.linalg.inv(a_from_b), atol=1e-12)
    in_a = transform(a_from_b @ b_from_c, points)
    assert in_a.shape == (4, 7, 3)
    assert_allclose(in_a, transform(a_from_b, transform(b_from_c, points)), atol=1e-12)


@given(generators)
def test_the_adjoint_carries_a_twist_across_a_pose(rng):
    pose, twist = random_pose(rng), rng.normal(size=6)
    assert_allclose(se3_exp(adjoint(pose) @ twist) @ pose, pose @ se3_exp(twist), atol=1e-11)
