"""Each statistic against a published value, or an independent library."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tempervol.engine.evaluation import quantile_summaries, statistics
from tempervol.engine.evaluation.quantile_summaries import Tails
from tempervol.engine.forecast.mixture import Mixture


def flags(count, rows):
    return np.arange(rows) < count


@pytest.mark.parametrize(
    ("tail", "rows", "fewest", "most"),
    [(0.01, 510, 2, 10), (0.01, 1000, 5, 16), (0.025, 255, 3, 11), (0.05, 1000, 38, 64)],
)
def test_kupiec_accepts_the_counts_in_his_table(tail, rows, fewest, most):
    """Kupiec (1995), table 5, at a size of 5%."""
    accepted = [n for n in range(99) if statistics.kupiec(flags(n, rows), tail).p_value > 0.05]
    assert accepted == [*range(fewest, most + 1)]


@pytest.mark.parametrize(
    ("count", "zone", "percent"),
    [
        (0, "green", 8.11),
        (4, "green", 89.22),
        (5, "yellow", 95.88),
        (9, "yellow", 99.97),
        (10, "red", 99.99),
    ],
)
def test_the_traffic_light_is_basels(count, zone, percent):
    """Basel Committee (1996), table 2. Rows before the last 250 do not count."""
    light = statistics.traffic_light(np.append(flags(20, 20), flags(count, 250)), 0.01)
    assert (light.zone, round(100 * light.probability, 2)) == (zone, percent)


def test_christoffersen_is_the_g_test_of_the_transitions():
    rng = np.random.default_rng(1)
    breached = np.convolve(rng.random(600) < 0.03, [1, 1])[:600] > 0
    table = stats.contingency.crosstab(breached[:-1], breached[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found, frequency = statistics.christoffersen(breached), statistics.kupiec(breached, 0.05)
    assert (found.statistic, found.p_value) == pytest.approx(expected[:2])
    both = statistics.conditional_coverage(frequency, found)
    assert both.p_value == pytest.approx(stats.chi2.sf(frequency.statistic + found.statistic, 2))


def test_berkowitz_matches_statsmodels():
    noise = np.random.default_rng(2).normal(0.05, 1.05, 301)
    v = noise[1:] + 0.1 * noise[:-1]
    ratio = 2 * (sm.tsa.ARIMA(v, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(v).sum())
    found = statistics.berkowitz(v)
    assert (found.statistic, found.p_value) == pytest.approx((ratio, stats.chi2.sf(ratio, 3)), 1e-4)


def test_diebold_mariano_matches_statsmodels():
    differences = np.convolve(np.random.default_rng(3).normal(0.05, 1, 400), [1, 0.5])
    options = {"maxlags": 5, "use_correction": True}
    fit = sm.OLS(differences, np.ones(401)).fit(cov_type="HAC", cov_kwds=options, use_t=True)
    found = statistics.diebold_mariano(differences)
    assert (found.statistic, found.p_value) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))


def law(*component):
    return Mixture(np.array(component, float)[:, None], np.ones(1))


def tails_of(law, rows=1):
    return Tails.of([quantile_summaries.of_law(law, law.risk(0.99).var)] * rows)


@pytest.mark.parametrize(("statistic", "size"), [(-0.70, 0.05), (0.0, 0.48)])
def test_acerbi_szekely_has_their_threshold(statistic, size):
    """Acerbi and Szekely (2014): for 250 normal days at 97.5%, Z2 is below -0.70 with chance 5%.

    The tolerance is three Monte Carlo errors, and the rounding of their figure."""
    tails, breached = tails_of(law(0, 1), 250), flags(10, 250)
    es = np.full(250, stats.norm.pdf(stats.norm.ppf(0.025)) / 0.025)
    returns = breached * es * (statistic - 1) * 6.25 / 10
    found = statistics.acerbi_szekely(returns, breached, es, 0.025, tails.beyond(0.025, es))
    assert found.statistic == pytest.approx(statistic)
    assert found.p_value == pytest.approx(size, abs=3 * np.sqrt(size * (1 - size) / 4000) + 0.003)


def test_quantile_loss_matches_statsmodels():
    returns = np.random.default_rng(4).normal(size=999)
    best = sm.QuantReg(returns, np.ones(999)).fit(q=0.05).params[0]
    losses = [
        statistics.quantile_loss(returns, -best + step, 0.05).sum() for step in (-0.02, 0, 0.02)
    ]
    assert losses[1] < min(losses[0], losses[2])
    assert statistics.quantile_loss(np.array([-3.0, 1.0]), np.full(2, 2.0), 0.01) == pytest.approx(
        [0.99, 0.03]
    )


@pytest.mark.parametrize(
    "component", [(0, 1), (5, 0.01), (0.1, 2, 1 / 4, -0.3), (0, 1, 1 / 12, 0.2)]
)
@pytest.mark.parametrize("level", [0.6, 0.9, 0.95, 0.975, 0.995, 0.999, 0.9999])
def test_a_sketch_gives_var_and_es_within_a_percent_of_their_distance_from_the_mean(
    component, level
):
    whole = law(*component)
    risk, tails = whole.risk(level), tails_of(whole)
    reach = max(risk.es + whole.mean, whole.volatility)
    assert (tails.var(1 - level)[0], tails.es(1 - level)[0]) == pytest.approx(
        (risk.var, risk.es), abs=0.01 * reach
    )


@pytest.mark.parametrize(
    ("count", "rows"), [(0, 1), (1, 1), (0, 250), (1, 250), (250, 250), (100, 10_000)]
)
def test_every_record_gives_figures_or_a_reason(count, rows):
    breached, tails = flags(count, rows), tails_of(law(0, 1), rows)
    returns, es = np.where(breached, -3.0, 0.1), tails.es(0.01)
    for verdict in (
        frequency := statistics.kupiec(breached, 0.01),
        independence := statistics.christoffersen(breached),
        statistics.conditional_coverage(frequency, independence),
        statistics.berkowitz(returns),
        statistics.diebold_mariano(returns),
        statistics.acerbi_szekely(returns, breached, es, 0.01, tails.beyond(0.01, es)),
    ):
        assert bool(verdict.note) != (verdict.p_value is not None)
        assert verdict.note or (np.isfinite(verdict.statistic) and 0 <= verdict.p_value <= 1)
    zone = statistics.traffic_light(breached, 0.01).zone
    assert (zone == "red") == (count == rows)
