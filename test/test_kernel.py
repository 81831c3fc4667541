"""The compiled loops give what their NumPy twins give, and the odometry runs without them."""

import os
from unittest.mock import patch

import numpy as np
import pytest
from features.test_patches import cut, texture
from geometry.scenes import PIXEL, generators, two_views
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from odometry.test_bundle import POINTS, POSES, window
from odometry.test_rendered import errors, film, follow
from scipy.ndimage import map_coordinates

from vo_ros import kernel
from vo_ros.features.view import View
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.refine import fit_pose
from vo_ros.odometry.window.bundle import adjust

built = pytest.mark.skipif(not kernel.compiled and not os.environ.get("CI"), reason="no compiler built the kernel")


def both(job):
    assert kernel.compiled
    with patch.object(kernel, "compiled", None):
        plain = job()
    return job(), plain


def exact_sample(view, affine, grid):
    """OpenCV 4's `remap` rounds positions to 1/32 px, which would hide a small fault in the kernel."""
    return map_coordinates(view.fine, [affine[:, 1] @ grid, affine[:, 0] @ grid], order=1, mode="nearest")


@built
@given(generators)
def test_patches_slide_alike(rng):
    view = View.of(texture(rng))
    patches, tracks = cut(view, 40)
    order = rng.permutation(len(tracks))
    guess = tracks.pixels[order] + rng.uniform(-1, 1, tracks.pixels.shape)
    guess[:4] = [(-50, 3), (159, 119), (1e9, -1e9), (np.nan, 60)]
    with patch("vo_ros.features.patches._sample", exact_sample):
        ours, plain = both(lambda: patches.align(view, tracks.slots[order], guess, tracks.warps))
    assert (ours.scores[:4] == -1).all() and (ours.scores > 0.99).mean() > 0.7
    assert_allclose(ours.pixels, plain.pixels, atol=1e-3)
    assert_allclose(ours.warps, plain.warps, atol=1e-3)
    assert_allclose(ours.scores, plain.scores, atol=1e-3)


@built
@given(generators, st.sampled_from([0, 1, 10]), st.booleans(), st.sampled_from([0, 20, 150]))
def test_poses_fit_alike(rng, rounds, near, count):
    views = two_views(rng, noise_px=0.5, outliers=0.3)
    views.points[:3] *= -1
    points, observed = homogeneous(views.points).T, np.vstack([views.second.T, 1 / views.points[:, 2]])
    sqrt_info = rng.uniform(0.5, 1.5, (4, 150)) * [[1 / PIXEL], [0.2 / PIXEL], [1 / PIXEL], [10]]
    parts = [part[:, :count] for part in (points, observed, sqrt_info)]
    ours, plain = both(lambda: fit_pose(np.eye(4), *parts, rounds, near))
    assert_allclose(ours.camera_from_world, plain.camera_from_world, atol=1e-8)
    assert_allclose(ours.errors, plain.errors, atol=1e-5)
    assert_allclose(ours.information, plain.information, rtol=1e-5, atol=1e-5)


@built
@given(generators, st.sampled_from([1, 2, POSES]))
def test_windows_adjust_alike(rng, fixed):
    bundle, poses, states = window(rng)
    bundle.sqrt_info[:, 2:] *= rng.random((POSES - 2, POINTS)) > 0.4
    bundle.observed[:] += rng.normal(0, PIXEL, bundle.observed.shape)
    start = states + rng.normal(0, 3e-3, states.shape)
    ours, plain = both(lambda: adjust(bundle, poses, start, fixed, 1e-3))
    assert_allclose(ours.poses, plain.poses, atol=1e-8)
    assert_allclose(ours.states, plain.states, atol=1e-7)
    assert_allclose(ours.covariances, plain.covariances, rtol=1e-4, atol=1e-12)


@built
def test_wrong_sizes_and_slots_are_refused():
    view = View.of(texture(np.random.default_rng(0)))
    patches, tracks = cut(view, 10)
    with pytest.raises(ValueError, match="out of range"):
        patches.align(view, tracks.slots + 1, tracks.pixels, tracks.warps)
    with pytest.raises(ValueError, match="wrong size"):
        fit_pose(np.eye(4), np.ones((4, 9)), np.ones((3, 8)), np.ones((4, 9)))
    bundle, poses, states = window(np.random.default_rng(0))
    with pytest.raises(ValueError, match="out of range"):
        adjust(bundle, poses, states, -1, 1e-3)


@pytest.mark.parametrize(("mode", "limit_m"), [("stereo", 0.05), ("rgbd", 0.05), ("mono", 0.2)])
def test_the_odometry_runs_without_it(monkeypatch, mode, limit_m):
    monkeypatch.setattr(kernel, "compiled", None)
    rig, frames, ground_truth = film(mode, 60)
    estimates = follow(rig, mode, frames)
    assert estimates[-1].resets == 0 and errors(estimates, ground_truth).max() < limit_m
