"""The kernels behind a forecast, against scipy and plain numpy."""

import numpy as np
import pytest
from scipy import special, stats

from tempervol.engine.forecast.mixing import from_draws
from tempervol.engine.forecast.summaries import PROBABILITIES, summarise
from tempervol.engine.kernels.student import student_tail


def test_the_t_tail_is_accurate_from_the_middle_to_infinity():
    nu = np.array([2.001, 2.5, 4, 7, 15, 60, 300, 1100, 1e7])
    sizes = np.r_[0, 1e-9, np.linspace(0.01, 8, 200), np.geomspace(8, 1e8, 30), np.inf]
    t = np.outer(sizes, (-1) ** np.arange(len(nu)))
    log_peak = np.log(special.poch(nu / 2, 0.5) / np.sqrt(np.pi * nu))
    expected = stats.t.sf(np.abs(t), nu)
    np.testing.assert_allclose(student_tail(nu, log_peak, t), expected, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize(
    "spread", [0.1, 30.0]
)  # the second needs more cells than there is room for
def test_merged_draws_keep_their_moments_and_their_tail(spread):
    rng = np.random.default_rng(1)
    logs, weights = rng.normal(size=(40, 300)), rng.dirichlet(np.ones(300))
    locations, nu = 1e6 + spread * rng.normal(size=300), rng.uniform(4, 40, 300)
    law = from_draws(logs, weights, locations, (nu, np.zeros(300)))
    mean = weights @ locations
    variance = weights @ (np.exp(logs).mean(axis=0) + (locations - mean) ** 2)
    assert law.mean == pytest.approx(mean, abs=1e-8)
    assert law.volatility**2 == pytest.approx(variance, rel=1e-9)
    scales = np.exp(logs / 2) * np.sqrt((nu - 2) / nu)
    below = stats.t.cdf(law.quantile(0.01), nu, locations, scales).mean(axis=0) @ weights
    assert below == pytest.approx(0.01, rel=0.005)


@pytest.mark.parametrize("particles", [1, 2, 17, 500])
def test_summaries_agree_with_numpy(particles):
    rng = np.random.default_rng(particles)
    draws, weights = rng.normal(size=(3, particles)), rng.dirichlet(np.full(particles, 0.2))
    for row, summary in zip(draws, summarise(draws, weights), strict=True):
        ranked = weights[row.argsort()]
        expected = np.interp(PROBABILITIES, ranked.cumsum() - ranked / 2, np.sort(row))
        assert [*summary.quantiles.values()] == pytest.approx(expected.tolist())
        assert summary.mean == pytest.approx(weights @ row)
        assert summary.sd == pytest.approx(np.sqrt(np.cov(row, aweights=weights, ddof=0)))
