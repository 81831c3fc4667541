"""The joint fit of a motion and a normal, on exact and on noisy points."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import se3_exp
from vo_ros.odometry.planar.plane_fit import Plane, linearize, motion_from, solve_plane

SEEDS = st.integers(0, 10**6)
FACING = Plane.facing(np.eye(4), 1.0)
SIGMA = 2e-4


def homography_of(motion, normal):
    return motion[:3, :3] + np.outer(motion[:3, 3], normal)


def images(rng, homography, noise=0.0):
    rays = homogeneous(rng.uniform(-0.5, 0.5, (100, 2))).T
    moved, observed, sqrt_info = homography @ rays, np.zeros((3, 100)), np.zeros((4, 100))
    observed[:2], sqrt_info[::2] = moved[:2] / moved[2] + noise * rng.normal(size=(2, 100)), 1 / max(noise, SIGMA)
    return rays, observed, sqrt_info


def solve(rng, priors, motion, normal, noise=0.0):
    homography = homography_of(motion, normal)
    return solve_plane(priors, homography, np.ones(100, bool), *images(rng, homography, noise))


@given(SEEDS)
def test_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    motion, plane = se3_exp(rng.normal(0, 0.1, 6)), replace(FACING, axes=FACING.tilted(rng.uniform(-0.4, 0.4, 2)))
    seen = images(rng, np.eye(3))
    seen[2][1] = rng.normal(0, 1 / SIGMA, 100)

    def misses(step):
        return linearize(se3_exp(step[:6]) @ motion, plane.tilted(step[6:]), *seen)[0]

    numeric = [(misses(step) - misses(-step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(linearize(motion, plane.axes, *seen)[1], numeric, atol=1e-3)


@given(SEEDS)
def test_a_known_normal_gives_the_motion_of_a_homography_of_any_scale(seed):
    rng = np.random.default_rng(seed)
    motion, tilt = se3_exp(rng.normal(0, 0.2, 6)), rng.uniform(-0.8, 0.8, 2)
    normal = FACING.tilted(tilt)[:, 2]
    np.testing.assert_allclose(FACING.tilt_to(normal), tilt, atol=1e-9)
    np.testing.assert_allclose(
        motion_from(rng.uniform(0.2, 5) * homography_of(motion, normal), normal), motion, atol=1e-9
    )


@given(SEEDS)
def test_sideways_motion_gives_one_solution_and_carries_the_plane_along(seed):
    rng = np.random.default_rng(seed)
    motion = se3_exp(np.array([0.2, 0, 0, 0, 0, 0]) + rng.normal(0, 0.02, 6))
    normal = FACING.tilted(rng.uniform(-0.4, 0.4, 2))[:, 2]
    (fit,) = solve(rng, [replace(FACING, distance=3.0)], motion, normal)
    plane, normal = fit.plane(), motion[:3, :3] @ normal
    np.testing.assert_allclose(plane.axes[:, 2], normal, atol=1e-3)
    np.testing.assert_allclose(plane.camera_from_world[:3, 3], 3 * motion[:3, 3], atol=1e-3)
    assert plane.distance == pytest.approx(3 * (1 + normal @ motion[:3, 3]), abs=1e-3)
    assert not plane.vague


def test_a_change_of_direction_refutes_the_false_solution():
    rng, normal = np.random.default_rng(0), FACING.tilted(np.array([0.5, 0]))[:, 2]
    first = solve(rng, [FACING], se3_exp(np.array([0, 0, -0.15, 0, 0, 0])), normal, SIGMA)
    assert sorted(fit.axes[:, 2] @ normal > 0.999 for fit in first) == [False, True]
    (fit,) = solve(rng, [fit.plane() for fit in first], se3_exp(np.array([0, 0.1, 0, 0, 0, 0])), normal, SIGMA)
    np.testing.assert_allclose(
        fit.plane().camera_from_world[:3, 3], [0, 0.1 * (1 - 0.15 * normal[2]), -0.15], atol=2e-3
    )


def test_a_flat_plane_stays_level_in_the_world_over_a_long_flight(monkeypatch):
    monkeypatch.setattr("vo_ros.odometry.planar.plane_fit._BEND_RAD", 0.0)

    def wander(coupled):
        rng, plane, step, tilts = np.random.default_rng(0), FACING, se3_exp(np.array([0.15, 0, 0, 0, 0, 0])), []
        for _ in range(300):
            plane = solve(rng, [plane], step, np.array([0, 0, 1.0]), 10 * SIGMA)[0].plane()
            plane = replace(plane, coupling=plane.coupling * coupled)
            tilts.append(plane.axes[:, 2] @ plane.camera_from_world[:3, :2])
        return np.ptp(tilts[50:], axis=0).max()

    assert wander(coupled=True) < 0.1 * wander(coupled=False)


def test_a_turn_on_the_spot_teaches_nothing_of_the_normal():
    turn = se3_exp(np.array([0, 0, 0, 0.1, -0.2, 0.3]))
    (fit,) = solve(np.random.default_rng(0), [FACING], turn, np.array([0, 0.6, 0.8]), SIGMA)
    np.testing.assert_allclose(fit.motion, turn, atol=1e-3)
    assert fit.plane().vague
