import numpy as np
import pytest
from geometry.scenes import generators
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from vo_ros.geometry import rotation


@given(generators)
def test_hat_is_the_cross_product(rng):
    a, b = rng.normal(size=(2, 3))
    assert_allclose(rotation.hat(a) @ b, np.cross(a, b), atol=1e-14)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-5, 1, np.pi - 1e-7])
@given(rng=generators)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(rng, angle):
    axis = rng.normal(size=3)
    vector = angle * axis / np.linalg.norm(axis)
    assert_allclose(rotation.so3_exp(vector), expm(rotation.hat(vector)), atol=1e-12)
    assert_allclose(rotation.so3_log(rotation.so3_exp(vector)), vector, atol=1e-12)


@given(generators)
def test_stacks_survive_every_conversion(rng):
    matrices = rotation.so3_exp(rng.normal(0, 2, (2, 5, 3)))
    quaternions = rotation.quaternion_from_matrix(matrices)
    assert (quaternions[..., 3] >= 0).all()
    assert_allclose(rotation.matrix_from_quaternion(-3 * quaternions), matrices, atol=1e-12)
    assert_allclose(rotation.matrix_from_euler(rotation.euler_from_matrix(matrices)), matrices, atol=1e-9)
    assert_allclose(rotation.so3_exp(rotation.so3_log(matrices)), matrices, atol=1e-12)


@pytest.mark.parametrize("angle", [0, 1e-9, 2, np.pi - 1e-9, np.pi])
@given(rng=generators)
def test_quaternions_are_scipys_up_to_half_a_turn(rng, angle):
    axes = np.vstack([np.eye(3), rng.normal(size=(3, 3))])
    turns = Rotation.from_rotvec(angle * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    ours, theirs = rotation.quaternion_from_matrix(turns.as_matrix()), turns.as_quat()
    assert_allclose(ours, theirs * np.sign((ours * theirs).sum(1, keepdims=True)), atol=1e-14)


def test_quaternions_put_w_last():
    quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    assert_allclose(rotation.quaternion_from_matrix(quarter_turn), np.sqrt([0, 0, 0.5, 0.5]))


@given(generators)
def test_euler_angles_turn_about_fixed_x_then_y_then_z(rng):
    angles = rng.uniform(-1.5, 1.5, 3)
    roll, pitch, yaw = rotation.so3_exp(np.diag(angles))
    assert_allclose(rotation.matrix_from_euler(angles), yaw @ pitch @ roll, atol=1e-12)


@given(generators)
def test_nearest_rotation_removes_stretch_and_never_mirrors(rng):
    matrix = rotation.so3_exp(rng.normal(size=3))
    assert_allclose(rotation.nearest_rotation(matrix @ np.diag([3, 2, -0.1])), matrix, atol=1e-12)
