import numpy as np
from geometry.scenes import derivative, generators
from hypothesis import given
from numpy.testing import assert_allclose

from vo_ros.loops.similarity import from_step, rigid, scale_of, step_adjoint, step_jacobian, to_step


@given(generators)
def test_a_step_splits_into_a_rigid_pose_and_a_scale(rng):
    steps = rng.uniform(-1, 1, (3, 7))
    assert_allclose(to_step(from_step(steps)), steps, atol=1e-12)
    assert_allclose(scale_of(from_step(steps)), np.exp(steps[:, 6]))
    assert_allclose(rigid(from_step(steps)), from_step(steps * ([1] * 6 + [0])), atol=1e-12)


@given(generators)
def test_the_adjoint_and_the_jacobian_match_finite_differences(rng):
    step = rng.uniform(-1, 1, 7)
    pose = from_step(step)
    carried = derivative(lambda nudge: to_step(pose @ from_step(nudge) @ np.linalg.inv(pose)), 7)
    assert_allclose(step_adjoint(pose), carried, atol=1e-7)
    assert_allclose(step_jacobian(pose, step), derivative(lambda nudge: to_step(pose @ from_step(nudge)), 7), atol=1e-7)
