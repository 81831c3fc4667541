import numpy as np
import pytest

from vo_ros.features.edges import find_edges
from vo_ros.features.tracker import Tracker
from vo_ros.features.tracks import Tracks
from vo_ros.features.view import View

Y, X = np.mgrid[:240, :320]
ACROSS, ALONG = np.array([0.8, 0.6]), np.array([-0.6, 0.8])
NO_FLOW = np.zeros((0, 2))


def sensed(light, seed, noise=2.0):
    return View.of(np.clip(light + np.random.default_rng(seed).normal(0, noise, X.shape), 0, 255).astype(np.uint8))


def edge(place, dark=80, bright=150):
    """Return the light of a straight edge that lies `place` pixels along `ACROSS`."""
    return dark + (bright - dark) * (1 + np.tanh(X * ACROSS[0] + Y * ACROSS[1] - place)) / 2


def tracked_edge():
    tracker, view = Tracker(300, None, "shi_tomasi", "klt"), sensed(edge(200), 1)
    tracker.detect(sensed(edge(185), 0), Tracks.none(), NO_FLOW, 250)
    pixels, on_edge = tracker.detect_with_edges(view, Tracks.none(), NO_FLOW, 250, None)
    tracks = tracker.patches.cut(view, np.arange(len(pixels)), pixels, on_edge)
    return tracker, view, tracks[on_edge & (np.abs(pixels[:, 1] - 120) < 100)]


def test_an_edge_that_has_moved_is_found():
    pixels = find_edges(sensed(edge(200), 1), sensed(edge(185), 0).half)[0]
    assert len(pixels) > 100 and np.abs(pixels @ ACROSS - 200).max() < 2


@pytest.mark.parametrize("before", [edge(200), edge(201.5), edge(200, 80, 40), np.zeros(X.shape)])
def test_an_edge_is_not_taken_if_it_rests_or_shakes_or_the_light_has_come_on(before):
    assert not len(find_edges(sensed(edge(200), 1), sensed(before, 0).half)[0])


@pytest.mark.parametrize("noise", [0.5, 3, 8, 20])
def test_noise_and_soft_shading_have_no_edges(noise):
    assert not len(find_edges(sensed(60 + X / 3, 1, noise), sensed(edge(185), 0, noise).half)[0])


def test_a_track_follows_its_edge_across_and_the_prediction_along():
    tracker, view, tracks = tracked_edge()
    found = tracker.follow(view, sensed(edge(203.4), 2), tracks, tracks.pixels + 5 * ALONG, tracks.warps, False)
    assert len(found) == len(tracks) >= 10
    np.testing.assert_allclose((found.pixels - tracks.pixels) @ ACROSS, 3.4, atol=0.2)
    np.testing.assert_allclose((found.pixels - tracks.pixels) @ ALONG, 5, atol=0.2)
    assert np.median(ACROSS @ found.covariances @ ACROSS) < 0.5 and (ALONG @ found.covariances @ ALONG).min() > 400


def test_an_edge_meets_a_line_that_crosses_it_and_no_other():
    tracker, _, tracks = tracked_edge()
    starts, lines = tracks.pixels - (2, 0) + 0.5 * ALONG, np.tile([1.0, 0], (len(tracks), 1))
    met = tracker.patches.onto_lines(tracks, starts, lines)
    np.testing.assert_allclose(met.pixels, tracks.pixels + 0.5 * ALONG, atol=0.03)
    assert (met.scores > 0).all()
    np.testing.assert_allclose(met.covariances[:, 0, 0], ACROSS @ tracks.covariances @ ACROSS / 0.8**2, rtol=0.1)
    assert (tracker.patches.onto_lines(tracks, starts, 0 * lines + ALONG).scores == -1).all()


@pytest.mark.parametrize("edges", [0, 10])
def test_among_ample_corners_edges_come_only_on_request(edges):
    tracker, squares = Tracker(300, None, "shi_tomasi", "klt"), 40 * (X // 9 % 2) * (Y // 9 % 2) * (X < 110)
    tracker.detect(sensed(edge(260) + squares, 0), Tracks.none(), NO_FLOW, 100)
    on_edge = tracker.detect_with_edges(sensed(edge(275) + squares, 1), Tracks.none(), NO_FLOW, 100, None, edges)[1]
    assert on_edge.sum() == edges and (~on_edge).sum() >= 40
