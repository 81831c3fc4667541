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
from vo_ros.features import corners, noise, stereo
from vo_ros.features.flow import lucas_kanade
from vo_ros.features.patches import Patches, appearance
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.linear import homogeneous
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.refine import fit_pose
from vo_ros.geometry.reprojection import sqrt_info_from
from vo_ros.odometry.inertial.preintegration import preintegrate
from vo_ros.odometry.inertial.samples import Span
from vo_ros.odometry.mapping.local_map import LocalMap
from vo_ros.odometry.mapping.observations import Observations
from vo_ros.odometry.sensor import Sensor
from vo_ros.odometry.tracking.projector import Projector
from vo_ros.odometry.window import surface_factor
from vo_ros.odometry.window.bundle import adjust, weigh_evidence
from vo_ros.odometry.window.reprojection_factor import Linearization

built = pytest.mark.skipif(not kernel.compiled and not os.environ.get("CI"), reason="no compiler built the kernel")


def both(job):
    assert kernel.compiled
    with patch.object(kernel, "compiled", None):
        plain = job()
    return job(), plain


def exact_sample(fine, affine, grid):
    """OpenCV 4's `remap` rounds positions to 1/32 px, which would hide a small fault in the kernel."""
    return map_coordinates(fine, [affine[:, 1] @ grid, affine[:, 0] @ grid], order=1, mode="nearest")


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
    assert_allclose(ours.covariances[4:], plain.covariances[4:], rtol=0.02, atol=1e-4)


@built
@given(generators)
def test_patches_are_cut_and_look_alike(rng):
    view, pixels = View.of(texture(rng)), rng.uniform(-3, 125, (20, 2))
    assert_allclose(view.smooth / 100, view.fine, atol=1e-3)

    def job():
        patches = Patches(20)
        tracks = patches.cut(view, np.arange(20)[::-1], np.clip(pixels, 8, 110))
        return patches._solvers, tracks.covariances, appearance(view.smooth, pixels)

    with patch("vo_ros.features.patches._sample", exact_sample):
        for ours, plain in zip(*both(job), strict=True):
            assert_allclose(ours, plain, atol=2e-3 * np.abs(plain).max())


@built
@given(generators, st.integers(32, 120), st.integers(32, 160))
def test_whole_images_give_the_same(rng, height, width):
    image, other = (texture(rng)[:height, :width] for _ in range(2))
    assert_allclose(*both(lambda: noise._blocks(image)), atol=1e-3)
    (ours, our_peaks), (plain, peaks) = both(lambda: corners._peaks(image, 7, 1e-4))
    assert_allclose(ours, plain, atol=1e-6)
    assert len(np.setxor1d(our_peaks, peaks)) <= 2 < len(peaks)
    x, y = rng.integers(0, (width, height), (30, 2)).T
    assert_allclose(*both(lambda: stereo._scan(image, other, x, y, 20)), atol=2e-3)
    assert_allclose(*both(lambda: corners._ranks(np.c_[x, y] + 0.5, 16)))


@built
@given(generators, st.booleans())
def test_tracks_are_followed_alike(rng, wide):
    image, shift = texture(rng), rng.integers(-3, 4, 2)
    views = View.of(image), View.of(np.uint8(np.roll(image, shift[::-1], (0, 1)) * 0.8 + 10))
    pixels = np.vstack([rng.uniform((30, 30), (130, 90), (40, 2)), [(-500, 3), (np.nan, 1e9)]])
    (ours, found), (plain, plain_found) = both(lambda: lucas_kanade(*views, pixels, pixels, wide))
    assert found[:40].all() and plain_found[:40].all() and not found[40:].any()
    assert np.quantile(np.abs(ours - plain)[:40], 0.9) < 0.3 and np.median(np.abs(ours - pixels - shift)[:40]) < 0.3


@built
@given(generators, st.sampled_from(["mono", "stereo"]))
def test_the_maps_points_are_seen_alike(rng, mode):
    camera = Camera(640, 480, 500, 510, 320, 240, "rational_polynomial", rng.normal(0, 0.01, 8))
    sensor = Sensor(Rig(camera, camera, se3_exp(np.array([-0.2, 0, 0, 0, 0, 0]))), mode, None)
    sensor.calibration.coefficients = rng.normal(0, 0.01, len(sensor.calibration.coefficients))
    first, second = se3_exp(rng.normal(0, 0.2, (2, 6)))
    slots, rate, roots = rng.permutation(60)[:30], rng.normal(size=3), rng.normal(0, PIXEL, (30, 2, 2))
    covariances, observed = roots @ roots.swapaxes(1, 2), rng.uniform((-0.7, -0.7, 0.1), (0.7, 0.7, 9), (30, 3)).T
    tracks = Tracks(slots, observed[:2].T, rng.normal(size=(30, 2, 2)), covariances, np.ones(30))

    def job():
        local, sqrt_info = LocalMap(), sqrt_info_from(covariances, 50.0)
        local.create(Observations(first, slots, observed, sqrt_info), np.zeros(30))
        projector = Projector(sensor, local)
        projector.note_warps(tracks, first)
        seen = *projector.predict(slots, second, rate), *projector.weigh(slots, second, covariances)
        local.triangulate(Observations(second, slots, observed[:, ::-1], sqrt_info))
        return *seen, sqrt_info, sensor.calibration.shifts(observed, rate), local.points(slots)

    for ours, plain in zip(*both(job), strict=True):
        assert_allclose(ours, plain, rtol=1e-6, atol=1e-9)


@built
@given(generators)
def test_evidence_and_surfaces_add_up_alike(rng):
    bundle, poses, states = window(rng)
    bundle.observed[:] += rng.normal(0, PIXEL, bundle.observed.shape)
    slopes = rng.normal(size=(3, *bundle.observed.shape))
    misses, jacobian = np.float32(rng.normal(size=99)), np.float32(rng.normal(size=(99, 6)))
    misses[::7] = np.nan

    def job():
        return *weigh_evidence(Linearization(bundle, poses, states), slopes), *surface_factor._sums(
            misses, jacobian, 1.5
        )

    for ours, plain in zip(*both(job), strict=True):
        assert_allclose(ours, plain, rtol=1e-4, atol=1e-4)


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
@given(generators)
def test_readings_are_preintegrated_alike(rng):
    span, biases = Span(rng.uniform(0, 0.01, 30), rng.normal(0, 3, (30, 6)), 0.0), rng.normal(size=6)
    ours, plain = both(lambda: preintegrate(span, biases))
    for name in ("rotation", "gains", "by_biases"):
        assert_allclose(getattr(ours, name), getattr(plain, name), atol=1e-12)


@built
def test_wrong_sizes_and_slots_are_refused():
    view = View.of(texture(np.random.default_rng(0)))
    patches, tracks = cut(view, 10)
    with pytest.raises(ValueError, match="out of range"):
        patches.align(view, tracks.slots + 1, tracks.pixels, tracks.warps)
    with pytest.raises(ValueError, match="wrong size"):
        fit_pose(np.eye(4), np.ones((4, 9)), np.ones((3, 8)), np.ones((4, 9)))
    with pytest.raises(ValueError, match="type"):
        kernel.compiled.smooth(np.zeros((8, 8)), np.zeros((8, 8), np.uint16))
    with pytest.raises(ValueError, match="wrong size"):
        kernel.compiled.smooth(np.zeros((8, 8), np.uint8))
    bundle, poses, states = window(np.random.default_rng(0))
    with pytest.raises(ValueError, match="out of range"):
        adjust(bundle, poses, states, -1, 1e-3)


@pytest.mark.parametrize(("mode", "limit_m"), [("stereo", 0.05), ("rgbd", 0.05), ("mono", 0.2)])
def test_the_odometry_runs_without_it(monkeypatch, mode, limit_m):
    monkeypatch.setattr(kernel, "compiled", None)
    rig, frames, ground_truth = film(mode, 60)
    estimates = follow(rig, mode, frames)
    assert estimates[-1].resets == 0 and errors(estimates, ground_truth).max() < limit_m
