"""The range and the realized variance, as a measurement of `sv` and as what drives `auto`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from scipy import special, stats

from tempervol.engine import SV, Auto, InvalidInputError, Sampler, SwitchingSV, compare
from tempervol.engine.data.measures import variances
from tests.engine import plain
from tests.engine.checks import LIMIT, worst_error

BARS = sp500.load().iloc[3900:4700]
RETURNS = 100 * np.log(BARS["Adj Close"]).diff().iloc[1:]
AUTO = Auto(unit="percent", seed=1, particles=64, measure="range")


def by_importance_sampling(returns, measures, count=2_000_000):
    """Each row's log density given the earlier rows and measurements, and posterior means."""
    rng = np.random.default_rng(0)
    named = plain.draw_process_parameters(count, rng)
    x, _ = plain.simulate_process(named, np.ones(len(returns), bool), rng)
    offset, size = rng.normal(-0.5, 1, count), rng.normal(0.4, 0.4, count)
    noise, logs, scores = 0.1 + np.exp(rng.normal(-0.8, 0.4, count)), np.zeros(count), []
    for state, value, measure in zip(x, returns, measures, strict=True):
        own = -0.5 * (np.log(2 * np.pi) + state + value**2 * np.exp(-state))
        scores.append(special.logsumexp(logs + own) - special.logsumexp(logs))
        logs += own
        if not np.isnan(measure):
            expected = offset + state + size * np.log1p(value**2 * np.exp(-state))
            logs += stats.t.logpdf(np.log(measure), 10, expected, noise)
    weights = special.softmax(logs)
    means = [weights @ each for each in (named["mu"], named["tau2"], offset, size, noise)]
    return np.array([*scores[1:], *means])


def test_scores_are_of_the_return_alone_and_the_posterior_is_of_both():
    returns, measures = np.array([0.4, -1.9, 0.8, 1.1]), np.array([0.3, 4.0, np.nan, 0.5])
    model, runs = SV(unit="percent", prior=plain.PRIOR, measure="realized_variance"), []
    for seed in range(16):
        fit, scores = replace(model, seed=seed).start().update(returns, measurements=measures)
        names = "mu", "tau2", "measure_offset", "measure_size", "measure_noise"
        means = [fit.parameters()[name].mean for name in names]
        runs.append([*(score.log_predictive for score in scores[1:]), *means])
        assert fit.log_evidence == pytest.approx(sum(score.log_predictive for score in scores))
    assert worst_error(runs, by_importance_sampling(returns, measures), 0.003) < LIMIT
    assert worst_error(runs, by_importance_sampling(returns, 1.5 * measures), 0.003) > LIMIT


@pytest.mark.parametrize(
    "model", [AUTO, SV(unit="percent", seed=1, measure="range", sampler=Sampler(particles=128))]
)
def test_the_range_improves_the_forecasts_of_the_return(model):
    alone, later = replace(model, measure=None), RETURNS[300:]
    ranked = compare(
        {
            "range": model.fit(RETURNS[:300], measurements=BARS).update(later, measurements=BARS),
            "alone": alone.fit(RETURNS[:300]).update(later),
        }
    )
    assert ranked.best_forecaster == "range"
    assert -60 < ranked.standings[1].log_bayes_factor < 0  # a joint density would be far off


def test_bars_become_variances_and_bad_ones_become_gaps():
    bars = [
        [101, 104, 100, 102],
        [None, 104, 101, 102],  # with no open, the range reaches back to the last close, 100
        [100, 104, 101, 102],  # likewise with an open that only repeats it
        [102, 102, 102, 102],
        [101, 100, 104, 102],
        [101, 101.5, 100, 102],
        [101, None, 100, 102],
        [101, 104, 0, 102],
    ]
    found = variances("range", bars, np.full(8, 100 * np.log(1.02)), 1.0)
    day = (100 * np.log(1.04)) ** 2 / (4 * np.log(2))
    assert found[:3] == pytest.approx([day + (100 * np.log(1.01)) ** 2 / 2, day, day])
    assert np.isnan(found[3:]).all()


def test_bad_bars_do_no_harm():
    def var(bars):
        return AUTO.fit(RETURNS, measurements=bars).outlook.var

    wild, missing = BARS.copy(), BARS.copy()
    wild.iloc[-1, wild.columns.get_loc("High")] *= 10
    missing.iloc[-1, missing.columns.get_loc("High")] = np.nan
    assert var(wild) == var(missing)
    assert var(None) == pytest.approx(replace(AUTO, measure=None).fit(RETURNS).outlook.var, rel=0.2)


def test_either_unit_and_any_split_give_the_same_result():
    realized = pd.Series(RETURNS**2).rolling(2, min_periods=1).mean().astype("f4")[:60]
    model = replace(AUTO, measure="realized_variance")
    whole, _ = model.fit(RETURNS[:50], measurements=realized).update(
        RETURNS[50:60], measurements=realized
    )
    fit = replace(model, unit="decimal").fit(RETURNS[:50] / 100, measurements=realized / 1e4)
    for row in range(50, 60):
        fit, _ = fit.update(RETURNS.iloc[row] / 100, measurements=realized.iloc[row] / 1e4)
    assert 100 * fit.outlook.var == pytest.approx(whole.outlook.var, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SV(unit="percent").fit([1.0], measurements=[1.0]), "a model with a measure"),
        (lambda: AUTO.fit([1.0, 2.0], measurements=[1.0, 2.0]), "open, high, low, close"),
        (lambda: AUTO.fit(RETURNS, measurements=BARS[["High", "Low"]]), "no open, close"),
        (lambda: SV(unit="percent", measure="range", covariates=["z"]), "no covariates"),
        (lambda: SwitchingSV(unit="percent", measure="range"), "no measure"),
        (lambda: Auto(unit="percent", measure="range", recipe=1), "takes no measure"),
    ],
)
def test_what_is_refused(call, words):
    with pytest.raises(InvalidInputError, match=words):
        call()


def test_bars_that_cannot_be_used_are_warned_of_while_they_are_recent():
    returns = np.random.default_rng(0).normal(size=140)
    bars = np.tile([100.0, 101.0, 99.0, 100.0], (140, 1))
    bars[110:120] = 100, 99, 101, 100  # the high and the low have changed places
    model = Auto(unit="percent", seed=1, particles=32, measure="range")
    fit = model.fit(returns[:120], measurements=bars[:120])
    assert [each.code for each in fit.warnings()] == ["missing_measure"]
    assert not fit.update(returns[120:], measurements=bars[120:])[0].warnings()
