"""Draws of returns from a factor model's forecast, with some series' returns given or not."""

from collections.abc import Mapping

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.forecast.portfolios import Scenarios
from tempervol.engine.smc.resampling import evenly_spaced

_MOST_CONDITIONED = 2**20  # scenarios times series given


def draw(
    scenarios: Scenarios,
    count: int,
    rng: np.random.Generator,
    places: Indices,
    given: Mapping[int, float],
) -> Floats:
    """Shaped (count, places). The columns of the series given are left for the caller to fill.

    A large return makes the scenarios of high volatility likelier, which widens the others' law.
    """
    particles = len(scenarios.weights)
    few = scenarios.first_draws(max(_MOST_CONDITIONED // (particles * max(len(given), 1)), 1))
    repeats = few.common.shape[1]
    common = few.common.reshape(len(few.common), -1)
    own = few.idiosyncratic.reshape(len(few.idiosyncratic), -1)
    known, values = np.array([*given], np.intp), np.array([*given.values()], float)[:, None]

    loadings = np.tile(few.loadings[known], repeats)
    means, covariances = factor_posterior(loadings, 1 / own[known], 1 / common, values)
    pulls = (values - np.einsum("skm,km->sm", loadings, means)) / own[known]
    sizes = np.log(own[known]).sum(0) + np.log(common).sum(0) - np.linalg.slogdet(covariances)[1]
    logs = np.log(np.tile(few.weights, repeats) + 1e-300) - (sizes + (values * pulls).sum(0)) / 2
    chances = np.exp(logs - logs.max())
    chosen = evenly_spaced(chances / chances.sum(), count, rng.random())

    noise = rng.standard_normal((count, len(common)))
    roots = np.linalg.cholesky(covariances[chosen])
    factors = means[:, chosen] + np.einsum("mkj,mj->km", roots, noise)
    returns = np.sqrt(own.take(chosen, axis=1)[places])
    returns *= rng.standard_normal(returns.shape, np.float32)
    for k, factor in enumerate(factors):
        returns += few.loadings[places, k].take(chosen % particles, axis=1) * factor
    return np.asarray(returns.T)
