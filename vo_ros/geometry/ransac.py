"""Adaptive RANSAC that draws, solves and scores a whole batch of samples at a time."""

import math
from collections.abc import Callable

import numpy as np

from vo_ros.arrays import Array

_FIRST_BATCH, _LARGEST_BATCH = 16, 128
_POLISH_ROUNDS = 3


def required_draws(outlier_share: float, sample_size: int, confidence: float = 0.99) -> int:
    """Return how many samples must be drawn for one of them to be free of outliers, with the given confidence."""
    clean = min(max((1 - outlier_share) ** sample_size, 1e-15), 1 - 1e-15)
    return max(1, math.ceil(math.log1p(-confidence) / math.log1p(-clean)))


def draw_samples(count: int, sample_size: int, draws: int, rng: np.random.Generator) -> Array:
    """Return uniform subsets (draws, sample_size) of range(count), by Floyd's algorithm."""
    tops = np.arange(count - sample_size, count)
    samples = (rng.random((draws, sample_size)) * (tops + 1)).astype(np.intp)
    for column in range(1, sample_size):
        taken = (samples[:, :column] == samples[:, column, None]).any(1)
        samples[taken, column] = tops[column]
    return samples


def ransac(
    count: int,
    sample_size: int,
    solve: Callable[[Array], Array],
    squared_errors: Callable[[Array], Array],
    polish: Callable[[Array, Array], Array],
    rng: np.random.Generator,
    max_draws: int = 1000,
) -> tuple[Array, Array] | None:
    """Return the model with the least truncated squared error and its inliers (count,), or None.

    `solve` turns samples (B, sample_size) of indices into any number of models (M, ...). `squared_errors` gives
    (M, count) for models, in units of the threshold, where NaN counts as an outlier. `polish` fits one model to its
    inliers. A model needs support beyond its own sample.
    """
    if count <= sample_size:
        return None

    def pick(models: Array) -> tuple[float, Array, Array]:
        errors = np.fmin(squared_errors(models), 1.0)
        costs = errors.sum(1)
        index = costs.argmin()
        return costs[index], models[index], errors[index] < 1

    best, best_cost, best_raw_cost = None, math.inf, math.inf
    drawn, needed, batch = 0, max_draws, _FIRST_BATCH
    # Degenerate samples are routine. They give NaN, which loses the vote.
    with np.errstate(all="ignore"):
        while drawn < needed:
            models = solve(draw_samples(count, sample_size, batch, rng))
            drawn += batch
            if len(models):
                cost, model, inliers = pick(models)
                # Raw models compete with raw ones: against a polished rival, a better basin would never be tried.
                if cost < best_raw_cost and inliers.sum() > sample_size:
                    best_raw_cost = cost
                    for _ in range(_POLISH_ROUNDS):
                        polished, support = pick(polish(model, inliers)[None]), inliers.sum()
                        if polished[0] < cost and polished[2].sum() > sample_size:
                            cost, model, inliers = polished
                        if inliers.sum() <= 1.02 * support:
                            break
                    if cost < best_cost:
                        best, best_cost = (model, inliers), cost
                        needed = min(max_draws, required_draws(1 - inliers.mean(), sample_size))
            batch = min(2 * batch, _LARGEST_BATCH, needed - drawn)
    return best
