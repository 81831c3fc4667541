"""Preintegration, the inertial factor and the marginalisation prior."""

from dataclasses import replace

import numpy as np
import pytest
from geometry.scenes import derivative, generators, random_pose
from hypothesis import given

from vo_ros.errors import InputError
from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.geometry.rotation import so3_exp, so3_log
from vo_ros.odometry.inertial.preintegration import preintegrate
from vo_ros.odometry.inertial.samples import Samples, Span
from vo_ros.odometry.inertial.state import InertialState
from vo_ros.odometry.window.inertial_factor import SHARED, Shared, inertial_terms
from vo_ros.odometry.window.marginal_prior import MarginalPrior, eliminate


def random_span(rng):
    return Span(
        rng.uniform(0.002, 0.006, 40), rng.normal(size=6) + rng.normal(size=(40, 6)) * np.repeat([0.5, 3], 3), 0.0
    )


def exact_chain(rng):
    """Return the arguments of `inertial_terms` for three poses that the readings explain exactly."""
    shared = Shared(rng.normal(0, 0.05, 6), random_pose(rng)[:3, :3], 0.0, se3_exp(rng.normal(size=6) * 0.3))
    biases = shared.biases[:3], shared.biases[3:]
    states = [
        InertialState(0, random_pose(rng), rng.normal(size=3), shared.gravity, *biases, shared.camera_from_imu, 0)
    ]
    spans = [replace(span, seconds=span.seconds.round(6)) for span in (random_span(rng), random_span(rng))]
    for span in spans:
        state = states[-1]
        for seconds, reading in zip(span.seconds, span.readings, strict=True):
            state = state.propagated(state.stamp_ns + round(seconds * 1e9), reading[:3], reading[3:])
        states.append(state)
    return {
        "links": [preintegrate(span, shared.biases) for span in spans],
        "poses": invert(np.array([state.world_from_camera for state in states])),
        "velocities": np.array([state.velocity for state in states]),
        "rates": rng.normal(size=(3, 3)),
        "offsets_s": np.zeros(3),
        "shared": shared,
    }


@given(generators)
def test_the_bias_jacobians_match_finite_differences(rng):
    span, biases = random_span(rng), rng.normal(0, 0.05, 6)
    motion = preintegrate(span, biases)

    def changed(step):
        other = preintegrate(span, biases + step)
        return np.vstack([so3_log(other.rotation @ motion.rotation.T), other.gains])

    np.testing.assert_allclose(motion.by_biases, derivative(changed, 6), atol=2e-5)


@given(generators)
def test_a_state_that_is_propagated_sample_by_sample_leaves_no_residual(rng):
    np.testing.assert_allclose(inertial_terms(**exact_chain(rng)).residuals, 0, atol=1e-10)


@given(generators)
def test_the_factors_jacobians_match_finite_differences(rng):
    given = exact_chain(rng)
    terms, middle = inertial_terms(**given), np.array([0, 1, 0])[:, None]

    def slopes(name, change, size):
        return derivative(lambda step: inertial_terms(**given | {name: change(step)}).residuals, size)

    by_pose = slopes("poses", lambda step: se3_exp(middle * step) @ given["poses"], 6)
    by_velocity = slopes("velocities", lambda step: given["velocities"] + middle * step, 3)
    np.testing.assert_allclose(terms.by_poses[(0, 1), (1, 0)], by_pose, atol=1e-6)
    np.testing.assert_allclose(terms.by_velocities[(0, 1), (1, 0)], by_velocity, atol=1e-6)
    np.testing.assert_allclose(terms.by_shared, slopes("shared", given["shared"].moved, SHARED), atol=1e-6)


@given(generators)
def test_marginalising_and_loosening_do_to_the_mean_and_covariance_what_they_should(rng):
    rows, walk = rng.normal(size=(20, 8)), rng.normal(size=(5, 2))
    information, gradient = rows.T @ rows, rng.normal(size=8)
    step = rng.normal(size=5)
    prior = MarginalPrior(*eliminate(information, gradient, 3)).loosened(walk @ walk.T).after(step)
    covariance = np.linalg.inv(information)
    np.testing.assert_allclose(np.linalg.inv(prior.information), covariance[3:, 3:] + walk @ walk.T, atol=1e-8)
    np.testing.assert_allclose(
        np.linalg.solve(prior.information, prior.gradient), (covariance @ gradient)[3:] + step, atol=1e-7
    )


def test_a_span_is_interpolated_at_its_ends_and_knows_its_gaps():
    samples, stamps = Samples(), np.r_[0:100:5, 200:300:5] * 10**6
    rates = np.outer(stamps * 1e-9, [1, 0, 0])
    samples.advance(0)
    samples.add(stamps[::-1], rates[::-1], rates[::-1])
    samples.advance(250_000_000)
    span = samples.between(0.012, 0.083)
    assert span.missing_s == 0 and span.seconds @ span.readings[:, 0] == pytest.approx((0.083**2 - 0.012**2) / 2)
    np.testing.assert_allclose(preintegrate(span, np.zeros(6)).rotation, so3_exp(np.array([0.0033725, 0, 0])))
    assert samples.between(0.05, 0.27).missing_s == pytest.approx(0.105 + 0.02)
    with pytest.raises(InputError, match="shapes"):
        samples.add(stamps, rates[:, :2], rates)
