import numpy as np
import pytest

from vo_ros.geometry.ransac import draw_samples, ransac, required_draws


def test_draws_for_samples_of_eight_match_the_textbook_table():
    assert [required_draws(tenths / 10, 8) for tenths in range(1, 8)] == [9, 26, 78, 272, 1177, 7025, 70188]
    assert required_draws(0, 8) == 1
    assert required_draws(1, 8) > 10**12


def test_every_subset_is_equally_likely():
    samples = np.sort(draw_samples(6, 3, 20000, np.random.default_rng(0)))
    assert (np.diff(samples) > 0).all()
    counts = np.unique(samples, axis=0, return_counts=True)[1]
    assert len(counts) == 20
    assert np.abs(counts - 1000).max() < 120


def find_constant(values, max_draws=5000):
    """Return RANSAC's answer for the value that most entries share, and how many samples it drew."""
    batches = []

    def solve(samples):
        batches.append(len(samples))
        return values[samples].mean(1)

    def squared_errors(models):
        return (models[:, None] - values) ** 2

    rng = np.random.default_rng(0)
    found = ransac(len(values), 8, solve, squared_errors, lambda _, kept: values[kept].mean(), rng, max_draws)
    return found, sum(batches)


@pytest.mark.parametrize(("outliers", "draws"), [(20, 26), (30, 78), (40, 272), (50, 1177)])
def test_the_search_stops_at_the_draws_that_its_outliers_require(outliers, draws):
    values = np.r_[1e3 * np.arange(1, outliers + 1) ** 2, np.full(100 - outliers, 7.0)]
    (model, inliers), drawn = find_constant(values)
    assert (model, drawn) == (7, draws)
    assert (inliers == (values == 7)).all()


def test_without_agreement_or_enough_points_there_is_no_model():
    assert find_constant(1e3 * np.arange(50.0) ** 2, max_draws=300) == (None, 300)
    assert find_constant(np.full(50, np.nan), max_draws=300) == (None, 300)
    assert find_constant(np.zeros(8)) == (None, 0)
