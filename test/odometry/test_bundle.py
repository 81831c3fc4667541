from dataclasses import replace

import numpy as np
from geometry.scenes import PIXEL, derivative, generators
from hypothesis import given

from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.geometry.reprojection import project, residuals
from vo_ros.odometry.window.bundle import adjust, weigh_evidence
from vo_ros.odometry.window.reprojection_factor import Bundle, Linearization

POSES, POINTS = 4, 60


def window(rng):
    """Return an exact bundle, with a third of its depths unmeasured, and its true poses and states."""
    poses = se3_exp(rng.normal(size=(POSES, 6)) * [0.3, 0.3, 0.3, 0.05, 0.05, 0.05])
    bases = invert(poses)[rng.integers(POSES, size=POINTS)][:, :, [0, 1, 3, 2]].transpose(1, 2, 0)
    states = np.vstack([rng.uniform(-0.5, 0.5, (2, POINTS)), rng.uniform(0.05, 0.3, POINTS)])
    world = np.einsum("ijn,jn->in", bases[:, :3], states) + bases[:, 3]
    observed = project((poses @ world).swapaxes(0, 1))[0]
    sqrt_info = rng.uniform(0.5, 1.5, (4, POSES, POINTS)) / PIXEL
    sqrt_info[1] -= 1 / PIXEL
    sqrt_info[3] *= rng.random((POSES, POINTS)) > 1 / 3
    return Bundle(bases, observed, sqrt_info, np.zeros((3, POINTS)), np.zeros((3, 3, POINTS)), 1e-3), poses, states


@given(generators)
def test_jacobians_match_finite_differences(rng):
    bundle, poses, states = window(rng)
    by_pose, by_state = Linearization(bundle, poses, states).jacobians(np.ones((POSES, POINTS)))
    moved = derivative(lambda twist: Linearization(bundle, se3_exp(twist) @ poses, states).residuals, 6)
    slid = derivative(lambda step: Linearization(bundle, poses, states + step[:, None]).residuals, 3)
    np.testing.assert_allclose(np.moveaxis(by_pose, 0, -1), moved, atol=1e-4)
    np.testing.assert_allclose(np.moveaxis(by_state, 0, -1), slid, atol=1e-4)


@given(generators)
def test_a_disturbed_window_comes_back_and_an_outlier_is_named(rng):
    bundle, poses, states = window(rng)
    bundle.observed[0, 2, 7] += 40 * PIXEL
    start = poses.copy()
    start[1:] = se3_exp(rng.normal(0, 1e-3, (POSES - 1, 6))) @ poses[1:]
    result = adjust(bundle, start, states + rng.normal(0, 1e-3, states.shape), fixed=1, settled=1e-6)
    np.testing.assert_array_equal(result.poses[0], poses[0])
    np.testing.assert_allclose(result.poses, poses, atol=3e-4)
    assert np.argwhere(result.errors > 16).tolist() == [[2, 7]]


@given(generators)
def test_a_hurry_ends_the_adjustment_after_one_round(rng):
    bundle, poses, states = window(rng)
    start = states + rng.normal(0, 3e-3, states.shape)
    hurried, whole = (adjust(bundle, poses, start, 1, 1e-6, hurry) for hurry in (lambda: True, None))
    assert whole.cost < hurried.cost < Linearization(bundle, poses, start).cost


@given(generators)
def test_the_evidence_points_at_the_error_in_the_observations(rng):
    bundle, poses, states = window(rng)
    terms, errors = rng.normal(size=(2, *bundle.observed.shape)), np.array([2e-5, -1e-5])
    bundle = replace(bundle, observed=bundle.observed - np.einsum("p,prkn->rkn", errors, terms))
    slopes = np.stack([residuals(np.zeros(()), term, bundle.sqrt_info) for term in terms])
    gradient, curvature = weigh_evidence(Linearization(bundle, poses, states), slopes)
    np.testing.assert_allclose(-np.linalg.solve(curvature, gradient), errors, rtol=0.01)
