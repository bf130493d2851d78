"""The library as someone who knows pandas and arch would use it."""

import doctest
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tempervol import engine
from tempervol.engine import (
    SV,
    Auto,
    Ensemble,
    FactorSV,
    InvalidInputError,
    Prior,
    Sampler,
    SwitchingSV,
    backtest,
    compare,
    scores_frame,
)
from tests.engine.checks import LIMIT
from tests.helpers import simulate, simulate_panel

FEW = {"unit": "percent", "seed": 1, "sampler": Sampler(particles=64)}
DAYS = pd.bdate_range("2020-01-01", periods=160)
RETURNS = pd.Series(simulate(160), DAYS)
TABLE = pd.DataFrame(simulate_panel(160)[:, :3], DAYS, ["Food", "Fin", "Oil"])
PAIR = FactorSV(**FEW, series=["Food", "Fin"])


@pytest.mark.parametrize(
    "index", [DAYS, DAYS.date, DAYS.to_period("D"), DAYS.astype(str), DAYS.tz_localize("UTC")]
)
def test_dated_rows_are_fitted_oldest_first(index):
    dated, right = RETURNS.set_axis(index), SV(**FEW).fit(RETURNS.to_numpy())
    for given in (dated, dated[::-1], dated.sample(frac=1, random_state=0), dated.to_frame()):
        assert SV(**FEW).fit(given).outlook == right.outlook


def test_covariates_follow_their_rows_and_their_names():
    model = SV(**FEW, covariates=["Fin", "Oil"])
    right = model.fit(RETURNS.to_numpy(), covariates=TABLE[["Fin", "Oil"]].to_numpy())
    for covariates in (TABLE[::-1][["Oil", "Fin"]], TABLE[["Fin", "Oil"]].to_numpy()[::-1]):
        assert model.fit(RETURNS[::-1], covariates=covariates).log_evidence == right.log_evidence
    with pytest.raises(InvalidInputError, match="There is no Oil"):
        model.fit(RETURNS, covariates=TABLE[["Food", "Fin"]])


def test_rows_that_a_fit_already_has_are_refused():
    with pytest.raises(InvalidInputError, match="already has 2020-05-19"):
        SV(**FEW).fit(RETURNS[:100]).update(RETURNS[99:])


def test_a_panels_columns_are_matched_by_name():
    with pytest.raises(InvalidInputError, match=r"the columns are Fin, Oil\. There is no Food"):
        PAIR.fit(TABLE[["Fin", "Oil"]])
    values = TABLE[["Food", "Fin"]].to_numpy()
    right, _ = PAIR.fit(values[:120]).update(values[120])
    fit, (score,) = PAIR.fit(TABLE[:120].iloc[:, ::-1]).update(TABLE.iloc[120, ::-1])
    assert (fit.outlook, score.time) == (right.outlook, DAYS[120])
    assert PAIR.fit(pd.DataFrame(values[:120])).t == 120
    weights = {"Fin": 2.0, "Food": -1.0}
    assert fit.portfolio(pd.Series(weights)).risk == fit.portfolio(weights).risk
    assert fit.covariance_frame().loc["Fin", "Food"] == fit.covariance()[1, 0]


def test_results_come_out_by_date():
    gappy = RETURNS.astype("Float64").mask(DAYS[150] == DAYS)
    fit, scores = SV(**FEW).fit(gappy[:140]).update(gappy[140:])
    table, path = scores_frame(scores), fit.volatility_frame()
    assert table.index.equals(DAYS[140:])
    assert path.index.equals(DAYS)
    assert table["var"].iloc[-1] == scores[-1].forecast.var
    assert table["value"].iloc[-1] == pytest.approx(RETURNS.iloc[-1])
    assert table["u"].isna().sum() == 1
    assert path["mean"].iloc[5] == fit.smoothed_volatility()[5].mean
    text = str(fit.summary())
    assert "160 rows, from 2020-01-01 to 2020-08-11" in text
    assert f"VaR {fit.outlook.var:.4g}" in text
    assert fit.summary().to_frame().loc["phi", "sd"] == fit.parameters()["phi"].sd
    assert fit.update(0.5)[0].volatility_frame().index[-1] is pd.NaT


def test_a_repr_is_the_call_that_makes_the_model():
    model = SV(unit="decimal", seed=4, errors="student_t")
    assert repr(model) == "SV(unit='decimal', seed=4, errors='student_t')"
    assert repr(model.start()) == f"<{model!r} after 0 rows>"
    for each in (PAIR, Auto(unit="percent"), Ensemble(unit="percent", members={"a": SV(**FEW)})):
        assert eval(repr(each), vars(engine)) == each


def test_one_series_is_a_portfolio_of_one():
    fit = SV(**FEW, name="A", errors="skew_t").fit(RETURNS)
    law, short = fit.predictive(), fit.portfolio({"A": -2.0})
    assert short.risk.var == pytest.approx(2 * law.quantile(0.99))
    assert short.contributions["A"].es == short.risk.es
    assert fit.covariance() == [[law.volatility**2]]
    assert fit.min_variance()[0] == {"A": 1.0}


def test_backtests_and_comparisons():
    runs = {
        "zero": SV(**FEW).fit(RETURNS[:100]).update(RETURNS[100:]),
        "decimal": SV(**FEW | {"unit": "decimal"})
        .fit(RETURNS[:100] / 100)
        .update(RETURNS[100:] / 100),
    }
    scores = runs["zero"][1]
    tested = backtest(scores, 0.9)
    assert tested.breached == [score.t for score in scores if score.u < 0.1]
    assert tested.log_score == pytest.approx(sum(score.log_predictive for score in scores))
    ranked = compare(runs)
    assert ranked.window == list(range(101, 161))
    assert [each.probability for each in ranked.standings] == pytest.approx([0.5, 0.5])
    with pytest.raises(InvalidInputError, match="they have 160 and 100 rows"):
        compare({"a": runs["zero"], "b": SV(**FEW).fit(RETURNS[:100])})
    _, rows = PAIR.fit(TABLE[:140]).update(TABLE[140:])
    own = backtest(rows, 0.7, series="Fin")
    assert own.breached == [row.t for row in rows if row.series["Fin"].u < 0.3]
    assert backtest(rows, weights=pd.Series({"Food": 1.0, "Fin": -1.0})).scored == 20


@pytest.mark.parametrize(
    ("model", "rows", "future"),
    [
        (SV(**FEW | {"unit": "decimal"}, mean="constant"), (RETURNS + 0.3) / 100, None),
        (SV(**FEW, covariates=["Oil"]), TABLE["Food"], np.arange(5.0)),
        (SV(**FEW, volatility="ou", euler_steps=2), RETURNS, None),
        (SwitchingSV(**FEW), RETURNS + 2 * (np.arange(160) // 20 % 2), None),
        (Auto(unit="percent", seed=1, particles=64), RETURNS, None),
        (PAIR, TABLE, None),
    ],
)
def test_simulated_paths_follow_the_predictive(model, rows, future):
    fit = model.fit(rows, covariates=None if future is None else TABLE["Oil"])
    paths = fit.simulate(5, 40_000, covariates=future)
    assert paths.shape[:2] == (40_000, 5)
    paths = paths.mean(axis=2) if paths.ndim == 3 else paths
    levels = np.array([0.02, 0.3, 0.5, 0.9])
    error = np.sqrt(levels * (1 - levels) * (1 / 40_000 + 1 / 16_384))
    for cumulative, values in ((True, paths.sum(axis=1)), (False, paths[:, -1])):
        points = fit.predictive(5, cumulative=cumulative, covariates=future).quantiles(levels)
        assert (abs((values[:, None] < points).mean(axis=0) - levels) / error).max() < LIMIT
        assert (abs((1.1 * values[:, None] < points).mean(axis=0) - levels) / error).max() > LIMIT


def test_a_model_simulates_its_own_moments_in_its_unit():
    known = {"mu": -9.0, "phi": 0.8, "tau2": 0.2, "mean": 0.002}
    returns = SV(unit="decimal", seed=2, mean="constant").simulate(200_000, known)
    blocks = np.log(np.square(returns - 0.002)).reshape(100, -1) + 1.27036
    lagged = ((blocks[:, 1:] + 9) * (blocks[:, :-1] + 9)).mean(axis=1)
    for values, truth in ((blocks.mean(axis=1), -9), (lagged, 0.8 * 0.2 / 0.36), (returns, 0.002)):
        assert abs(values.mean() - truth) < LIMIT * values.std() / np.sqrt(len(values))
    with pytest.raises(InvalidInputError, match=r"phi cannot be 1\.2"):
        SV(unit="decimal", mean="constant").simulate(5, known | {"phi": 1.2})
    with pytest.raises(InvalidInputError, match="must give mu, phi, tau2"):
        SV(unit="decimal").simulate(5, known)


def test_every_model_simulates_from_a_fits_parameters():
    assert PAIR.simulate(7, PAIR.fit(TABLE).parameters()).shape == (7, 2)
    for model in (SwitchingSV(**FEW), Auto(unit="percent", seed=1, particles=64)):
        returns = model.simulate(160, model.fit(RETURNS).parameters())
        assert 0.4 < returns.std() / RETURNS.std() < 2.5


@pytest.mark.parametrize("public", [SV, SwitchingSV, FactorSV, Ensemble, Auto, Sampler, Prior])
def test_the_example_in_each_docstring(public):
    (example,) = doctest.DocTestFinder(recurse=False).find(public, globs=vars(engine).copy())
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed


def test_pandas_is_optional():
    script = (
        "import sys; sys.modules['pandas'] = None; from tempervol.engine import SV;"
        "print(SV(unit='percent').fit([0.3, -1.0]).summary())"
    )
    assert "tau2" in subprocess.check_output([sys.executable, "-c", script], text=True)
