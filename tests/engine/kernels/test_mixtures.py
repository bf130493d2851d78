"""The kernels behind a forecast, against scipy and plain numpy."""

import numpy as np
import pytest
from scipy import integrate, stats

from tempervol.engine import Mixture
from tempervol.engine.forecast.mixing import from_draws, from_normal_states
from tempervol.engine.forecast.summaries import PROBABILITIES, summarise
from tests.engine import plain


def skew_t(nu, skew, location=0.0, scale=1.0):
    return Mixture(np.array([[location], [scale], [1 / nu], [skew]]), np.ones(1))


@pytest.mark.parametrize("nu", [2.001, 2.5, 4, 7, 15, 60, 300, 1100, 1e7])
def test_the_t_tail_is_accurate_from_the_middle_to_infinity(nu):
    sizes = np.r_[0, 1e-9, np.linspace(0.01, 8, 200), np.geomspace(8, 1e8, 30), np.inf]
    law, expected = skew_t(nu, 0, scale=np.sqrt(nu / (nu - 2))), stats.t.sf(sizes, nu)
    np.testing.assert_allclose(law.cdf(-sizes), expected, rtol=1e-9, atol=1e-290)
    np.testing.assert_allclose(law._at(sizes)[1], expected, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize(("nu", "skew"), [(3.5, 0.0), (6, -0.4), (40, 0.3)])
def test_the_skew_t_is_standardised_and_its_integrals_are_right(nu, skew):
    law, z = skew_t(nu, skew, 0.3, 2.0), np.linspace(-5, 5, 11)
    expected = plain.log_error_density({"nu": nu, "skew": skew}, z) - np.log(2)
    assert np.log(law.pdf(0.3 + 2 * z)) == pytest.approx(expected, abs=1e-11)

    def moment(power, upper=np.inf):
        return integrate.quad(lambda x: x**power * law.pdf(x), -np.inf, upper)[0]

    assert [moment(0), moment(1), moment(2)] == pytest.approx([1, 0.3, 4.09], abs=1e-5)
    for probability in (1e-4, 0.52, 0.97):
        assert moment(0, law.quantile(probability)) == pytest.approx(probability, rel=1e-6)
    for level in (0.5, 0.9, 0.995):
        risk = law.risk(level)
        assert moment(1, risk.quantile) == pytest.approx(-(1 - level) * risk.es, abs=1e-6)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("spread", [0.3, 5.0])  # the second needs more cells than there is room for
def test_normal_states_are_mixed_as_by_quadrature_of_each_draw(heavy, spread):
    rng, none = np.random.default_rng(2), np.empty((0, 0))
    means, variances = spread * rng.normal(size=(4, 300)), rng.uniform(0.1, 0.3, 300) ** 2
    weights, locations = rng.dirichlet(np.ones(300)), np.zeros(300)
    nu = rng.choice([4.5, 7, 30], 300)  # nearer ones are merged, which the next test is about
    if heavy:
        locations = rng.normal(0.05, 0.03, 300)
    given = (locations[None], np.array([1 / nu, 0 * nu])) if heavy else (none, none)
    law = from_normal_states(means, variances, weights[None], *given, 0.01)

    nodes, shares = np.polynomial.hermite_e.hermegauss(25)
    scales = np.exp((means + np.sqrt(variances) * nodes[:, None, None]) / 2)
    errors = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if heavy else stats.norm()
    for probability in (1e-4, 0.01, 0.3):
        below = errors.cdf((100 * law.quantile(probability) - locations) / scales)
        found = shares @ below.mean(axis=1) @ weights / shares.sum()
        assert found == pytest.approx(probability, rel=0.005 if heavy else 0.001)
    squares = np.exp(means + variances / 2).mean(axis=0) + (locations - weights @ locations) ** 2
    assert 100 * law.volatility == pytest.approx(np.sqrt(weights @ squares), rel=1e-5)
    assert law._batch_mass.sum(axis=0) == pytest.approx(law._mass)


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
