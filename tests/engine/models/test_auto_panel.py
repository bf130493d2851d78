"""The panel forecaster, on simulated panels whose covariance is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tempervol.engine import AutoPanel, InvalidInputError, snapshots
from tempervol.engine.data.observations import Observations
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.samplers import panel_filter
from tempervol.engine.structures import correlation
from tests.engine.checks import LIMIT


def simulated(rows, series=12, seed=0):
    """A market with stochastic volatility, and t residuals correlated at 0.7 in pairs. Also returns
    each row's covariance."""
    rng, logs = np.random.default_rng(seed), np.zeros(rows)
    for t in range(1, rows):
        logs[t] = 0.97 * logs[t - 1] + 0.15 * rng.standard_normal()
    betas, sizes = rng.uniform(0.6, 1.4, (2, series))
    pairs = np.kron(np.eye(series // 2), [[1, 0.7], [0.7, 1]]) * np.outer(sizes, sizes)
    own = rng.standard_t(6, (rows, series)) * np.sqrt(4 / 6) @ np.linalg.cholesky(pairs).T
    market = np.exp(logs / 2) * rng.standard_normal(rows)
    return np.outer(market, betas) + own, np.exp(logs)[:, None, None] * np.outer(
        betas, betas
    ) + pairs


def model(series=12, **settings):
    names = [f"s{n}" for n in range(series)]
    return AutoPanel(**{"unit": "percent", "series": names, "seed": 1, "particles": 96} | settings)


def correlations(fit):
    sizes = np.sqrt(np.diag(covariance := fit.covariance()))
    return covariance / np.outer(sizes, sizes)


def codes(fit):
    return {warning.code for warning in fit.warnings()}


RETURNS, _ = simulated(300)


@pytest.fixture(scope="module")
def fit():
    return model().fit(RETURNS)


def miscalibration(series, first, last):
    """By kind of portfolio, the larger z-score of its mean v squared and of its 5% breaches."""
    returns, rng, scores = simulated(last, series, seed=1)[0], np.random.default_rng(0), []
    fit, data = model(series).fit(returns[:first]), model(series)._checked(returns)
    for t in range(first, last):
        covariance, one = fit.covariance(), 2 * rng.integers(series // 2)
        least, single = np.linalg.solve(covariance, np.ones(series)), np.eye(series)[one]
        pair = (single - np.roll(single, 1)) / np.sqrt(np.diag(covariance))
        books = np.array([np.ones(series), least, rng.normal(size=series), single, pair])
        scores.append(fit._next.scores(books, books @ returns[t])[0])
        fit, _ = fit._advance(data.first(t + 1))
    v = np.array(scores)
    sizes = np.abs(np.square(v).mean(axis=0) - 1) / np.sqrt(2)
    breaches = np.abs((v < stats.norm.ppf(0.05)).mean(axis=0) - 0.05) / np.sqrt(0.05 * 0.95)
    kinds = "equal weights", "minimum variance", "long-short", "one series", "hedged pair"
    return dict(zip(kinds, np.maximum(sizes, breaches) * np.sqrt(len(v)), strict=True))


def test_every_kind_of_portfolio_is_calibrated():
    assert max(miscalibration(60, 150, 750).values()) < LIMIT


def test_taking_the_residuals_as_independent_is_caught(monkeypatch):
    monkeypatch.setattr(correlation, "sample_correlation", lambda shocks: np.eye(shocks.shape[1]))
    assert miscalibration(12, 100, 400)["hedged pair"] > LIMIT


def test_taking_the_estimate_for_the_truth_is_caught(monkeypatch):
    monkeypatch.setattr(correlation, "_MOST_REMOVED", 0)
    monkeypatch.setattr(correlation.Spectrum, "variances", lambda self, _: self.values + 1e-3)
    monkeypatch.setattr(panel_filter.Head, "stretch", 1.0)
    assert miscalibration(60, 100, 250)["minimum variance"] > LIMIT


def test_its_calmest_portfolio_is_calmer_in_truth_than_the_sample_covariances():
    returns, truth = simulated(150, 60)
    guesses = model(60).fit(returns[:-1]).covariance(), np.cov(returns[:-1].T), np.eye(60)
    weights = [np.linalg.solve(each, np.ones(60)) for each in guesses]
    ours, sample, equal = (w @ truth[-1] @ w / w.sum() ** 2 for w in weights)
    assert ours < min(sample, equal)


def test_batches_single_rows_and_restarts_give_one_result():
    returns = RETURNS[:70].copy()
    returns[:30, 2], returns[40], returns[50:53, 5] = np.nan, np.nan, np.nan
    whole, (singly, scores) = model().fit(returns), model().start().update(returns)
    part = model().fit(returns[:45])
    restored = snapshots.restore(model(), snapshots.take(part), Observations(returns[:45]))
    resumed, later = restored.update(returns[45:])
    assert later == scores[45:]
    for other in (singly, resumed, snapshots.restore(model(), snapshots.take(whole))):
        np.testing.assert_array_equal(other.covariance(5), whole.covariance(5))
        assert other.log_evidence == whole.log_evidence


def test_the_unit_changes_nothing():
    percent, decimal = model().fit(RETURNS[:40]), model(unit="decimal").fit(RETURNS[:40] / 100)
    np.testing.assert_allclose(decimal.covariance() * 1e4, percent.covariance())
    assert decimal.log_evidence - percent.log_evidence == pytest.approx(39 * 12 * np.log(100))


@pytest.mark.parametrize("horizon", [1, 250])
def test_contributions_are_the_slopes_of_the_served_figures(fit, horizon):
    weights = {"s0": 0.7, "s1": -0.4, "s5": 0.5}
    held = fit.portfolio(weights, horizon=horizon)
    for name, weight in weights.items():
        up, down = (
            fit.predictive(horizon, weights=weights | {name: weight * (1 + step)}).risk()
            for step in (1e-4, -1e-4)
        )
        for measure in ("var", "es"):
            slope = (getattr(up, measure) - getattr(down, measure)) / 2e-4
            assert getattr(held.contributions[name], measure) == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize(("horizon", "paths"), [(1, 100_000), (10, 20_000)])
def test_simulated_paths_have_the_served_law(fit, horizon, paths):
    sums = fit.simulate(horizon, paths).sum(axis=1)
    for weights in (dict.fromkeys(fit.model.series, 1), {"s3": 1}, {"s0": 1, "s1": -1}):
        gains = sums @ [weights.get(name, 0) for name in fit.model.series]
        law, squares = fit.predictive(horizon, weights=weights), np.square(gains)
        assert abs(squares.mean() - law.volatility**2) < LIMIT * squares.std() / np.sqrt(paths)
        assert abs(np.mean(gains < law.quantile(0.01)) - 0.01) < LIMIT * np.sqrt(0.0099 / paths)


def test_the_joint_density_is_that_of_the_draws():
    """Under the law p, the mean of q / p is 1 for any density q with thinner tails."""
    fit = model(4).fit(RETURNS[:150, :4])
    draws, law = fit.simulate(1, 1500)[:, 0], fit._head.law
    for kept in ([0, 1, 2, 3], [0, 2]):
        other = stats.multivariate_normal(cov=0.7 * fit.covariance()[np.ix_(kept, kept)])
        rows = np.where(np.isin(range(4), kept), draws, np.nan)
        ratios = np.exp(other.logpdf(draws[:, kept]) - [*map(law.log_density, rows)])
        assert abs(ratios.mean() - 1) < LIMIT * ratios.std() / np.sqrt(len(ratios))


def test_a_rows_record_gives_back_each_series_tail(fit):
    (score,) = fit.update(RETURNS[0])[1]
    tails, v, _ = quantile_summaries.for_portfolio(
        [score._quantile_summary], np.eye(12)[3], RETURNS[0, 3:4]
    )
    risk = fit.predictive(weights={"s3": 1}).risk()
    assert [*tails.var(0.01), *tails.es(0.01)] == pytest.approx([risk.var, risk.es], rel=2e-3)
    assert v[0] == pytest.approx(score.series["s3"].v, abs=1e-3)


def test_a_rows_record_grows_no_faster_than_the_series():
    def size(series):
        (score,) = model(series).fit(simulated(5, series)[0]).update(np.ones(series))[1]
        return sum(np.size(part) for part in score._quantile_summary.values())

    assert size(160) < 4 * size(40)


def test_a_series_joins_without_the_others_being_fitted_again(fit):
    dates = pd.bdate_range("2020-01-01", periods=300)
    table = pd.DataFrame(RETURNS, dates, fit.model.series)
    before = model(11).fit(table.iloc[:, :11])
    after = before.with_series("s11", table["s11"][::-1])
    paths = before._state.bank.paths
    np.testing.assert_array_equal(after._state.bank.paths[: len(paths)], paths)
    assert correlations(after)[10, 11] == pytest.approx(correlations(fit)[10, 11], abs=0.1)
    assert after.active_series == [*fit.model.series]
    for name, history in (("s0", None), ("new", RETURNS[:5, 0]), ("new", ["a"] * 300)):
        with pytest.raises(InvalidInputError):
            before.with_series(name, history)


def _awkward(fault):
    returns, rng = RETURNS[:90].copy(), np.random.default_rng(0)
    match fault:
        case "gaps":
            returns[rng.random(returns.shape) < 0.4] = np.nan
        case "never together":
            returns[45:, 0], returns[:45, 1], returns[:-2, 2] = np.nan, np.nan, np.nan
        case "near copies of unlike size":
            returns[:, 1] = returns[:, 0] + 1e-4 * rng.standard_normal(90)
            returns *= np.geomspace(1e-4, 100, 12)
        case "a bad tick and a crash":
            returns[-5, 0], returns[-3] = 900, -40
        case "more series than rows":
            returns = simulated(8, 40)[0]
    return returns


@pytest.mark.parametrize(
    "fault",
    [
        "gaps",
        "never together",
        "near copies of unlike size",
        "a bad tick and a crash",
        "more series than rows",
    ],
)
def test_awkward_panels_get_a_positive_definite_answer(fault):
    returns = _awkward(fault)
    fit, (score,) = model(returns.shape[1]).fit(returns[:-1]).update(returns[-1])
    assert np.isfinite(score.log_predictive)
    assert np.linalg.eigvalsh(correlations(fit)).min() > 0
    for bounds in ({}, {"min_weight": 0, "max_weight": 0.3}):
        weights, _ = fit.min_variance(20, **bounds)
        assert sum(weights.values()) == pytest.approx(1, abs=1e-9)
        assert 0 < fit.predictive(20, weights=weights).risk().es < np.inf


def test_a_copy_moves_with_its_original_and_is_left_out_of_the_default_portfolios():
    table = np.column_stack((RETURNS[:120, :4], -2 * RETURNS[:120, 0]))
    whole, joined = model(5).fit(table), model(4).fit(table[:, :4]).with_series("s4", table[:, 4])
    for fit in (whole, joined):
        assert correlations(fit)[0, 4] < -0.95
        assert "s4" not in fit.active_series
        assert "duplicate_series" in codes(fit)


def test_markets_that_close_at_different_hours_are_found(fit):
    rng = np.random.default_rng(0)
    halves = rng.standard_normal((301, 2))
    early, late = halves[:-1, 1] + halves[1:, 0], halves[1:].sum(axis=1)
    table = np.column_stack((early, late, late)) + 0.5 * rng.standard_normal((300, 3))
    (warning,) = model(3).fit(table).warnings()
    assert (warning.code, warning.detail[:10]) == ("asynchronous_closes", "s0 follows")
    assert not codes(fit)
