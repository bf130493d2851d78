"""Bounded weights of least variance, against a search of every set of bounds that could bind."""

from itertools import product

import daqp
import numpy as np
import pytest

from tempervol.engine.forecast.min_variance import solve


def hard_problem(seed, count):
    """Volatilities a million times apart, and two series that are nearly copies of others."""
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((count, count + 2)) + rng.standard_normal(count + 2)
    root[:2] = root[2:4] + 1e-4 * root[:2]
    root *= rng.permutation(np.geomspace(1e-3, 1e3, count))[:, None]
    return root @ root.T


def least_by_search(covariance, lower, upper):
    sizes, found = np.sqrt(np.diag(covariance)), []
    for choice in product((lower, upper, np.nan), repeat=len(covariance)):
        weights = np.array(choice, float)
        if (free := np.isnan(weights)).any():
            weights[free] = 0
            inner = (covariance / np.outer(sizes, sizes))[np.ix_(free, free)]
            sides = np.array([np.ones(len(sizes)), covariance @ weights])[:, free] / sizes[free]
            least, hedge = np.linalg.solve(inner, sides.T).T / sizes[free]
            weights[free] = least * (1 - weights.sum() + hedge.sum()) / least.sum() - hedge
            feasible = lower - 1e-13 <= weights.min() and weights.max() <= upper + 1e-13
            if feasible and abs(weights.sum() - 1) < 1e-12:
                found.append(weights @ covariance @ weights)
    return min(found)


@pytest.mark.parametrize("faulty_solver", [False, True])
@pytest.mark.parametrize(("lower", "upper"), [(0, 0.3), (-0.1, 0.45)])
def test_the_weights_are_the_best_whatever_the_solver_says(
    monkeypatch, faulty_solver, lower, upper
):
    if faulty_solver:
        monkeypatch.setattr(daqp, "solve", lambda h, *_, **__: (np.full(len(h), 0.17), 0, 1, {}))
    for seed in range(6):
        weights = solve(covariance := hard_problem(seed, 5), lower, upper)
        assert weights @ covariance @ weights <= least_by_search(covariance, lower, upper) * (
            1 + 1e-6
        )


def test_wide_and_badly_scaled_problems_keep_the_budget_and_the_bounds():
    for seed, (lower, upper) in product(range(15), [(0, np.inf), (0, 0.1), (-0.05, 0.2)]):
        weights = solve(hard_problem(seed, 30), lower, upper)
        assert weights.sum() == pytest.approx(1, abs=1e-9)
        assert lower <= weights.min() <= weights.max() <= upper
