"""Money figures under laws that are known, against closed forms and plain simulation."""

import numpy as np
import pytest
from scipy import stats

from tempervol.engine.data.positions import NO_FX, Conventions, Positions
from tempervol.engine.evaluation import historical
from tempervol.engine.forecast.factor_draws import draw
from tempervol.engine.forecast.portfolios import Scenarios
from tempervol.engine.forecast.revaluation import book_risk

LOADINGS = np.array([0.30, 0.26, -0.05, 0.1])  # two stocks, an exchange rate and a yield
OWN = np.array([0.12, 0.10, 0.08, 0.2])
COVARIANCE = np.outer(LOADINGS, LOADINGS) + np.diag(OWN**2)
RULES = Conventions.of(["log", "log", "log", "absolute"], [1, 1, 1, 1])
MIXED = (0.5, 1.0, 1.0, 3.0)  # equally likely multiples of the covariance


def law(multiples=(1.0,)):
    scales = np.array(multiples)[None, :, None] * np.ones(32)
    loadings = LOADINGS[:, None, None] * np.ones(32)
    return Scenarios(loadings, OWN[:, None, None] ** 2 * scales, scales, np.full(32, 1 / 32))


def plain(count, multiples):
    rng = np.random.default_rng(5)
    normal = rng.standard_normal((count, 4)) @ np.linalg.cholesky(COVARIANCE).T
    return normal * np.sqrt(rng.choice(multiples, (count, 1)))


def book(*positions, prices=(1.0, 1.0, 1.0, 1.0)):
    def column(key, default=0.0):
        return np.array([each.get(key, default) for each in positions])

    amounts = column("quantity"), column("value"), column("sensitivity")
    held = Positions(column("series"), column("fx", NO_FX), column("inverted", False), *amounts)
    return held.valued(np.array(prices), RULES)


def risk(held, level=0.99, multiples=(1.0,), seed=0, count=2**14):
    joint = law(multiples)
    draws = draw(joint, count, np.random.default_rng(seed), held.places, {})
    return book_risk(joint, held, level, draws)


def lognormal(value, deviation, level):
    """The volatility, VaR and ES of value * (exp(X) - 1)."""
    side, z, growth = np.sign(value), stats.norm.ppf(level), np.exp(deviation**2 / 2)
    beyond = growth * stats.norm.cdf(-z - side * deviation) / (1 - level)
    volatility = abs(value) * growth * np.sqrt(growth**2 - 1)
    return volatility, -value * np.expm1(-side * z * deviation), value * (1 - beyond)


@pytest.mark.parametrize("level", [0.9, 0.99, 0.99999])
@pytest.mark.parametrize("value", [1e5, -1e5])
def test_one_position_is_log_normal(value, level):
    found = risk(book({"series": 0, "value": value}), level)
    expected = lognormal(value, COVARIANCE[0, 0] ** 0.5, level)
    assert (found.volatility, found.var, found.es) == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("quantity", [50, -50])
def test_a_foreign_position_is_log_normal_in_the_price_and_the_rate(quantity, inverted):
    position = {"series": 0, "quantity": quantity, "fx": 2, "inverted": inverted}
    held, sign = book(position, prices=(120, 1, 1.25, 1)), -1 if inverted else 1
    deviation = np.sqrt(np.array([1, 0, sign, 0]) @ COVARIANCE @ [1, 0, sign, 0])
    found, expected = risk(held), lognormal(quantity * 120 * 1.25**sign, deviation, 0.99)
    assert (found.volatility, found.var, found.es) == pytest.approx(expected, rel=5e-4)


def test_a_sensitivity_is_normal():
    found, z = risk(book({"series": 3, "sensitivity": -85_000})), stats.norm.ppf(0.99)
    deviation = 85_000 * COVARIANCE[3, 3] ** 0.5
    expected = deviation * np.array([1, z, stats.norm.pdf(z) / 0.01])
    assert (found.volatility, found.var, found.es) == pytest.approx(expected, rel=2e-4)


HEDGED = book(
    {"series": 0, "value": 1000.0},
    {"series": 1, "value": -900.0, "fx": 2},
    {"series": 3, "sensitivity": 200.0, "fx": 2},
)


def hedged_parts(x):
    rate = np.exp(x[:, 2])
    parts = 1000 * np.expm1(x[:, 0]), -900 * (np.exp(x[:, 1]) * rate - 1), 200 * x[:, 3] * rate
    return np.transpose(parts)


def test_a_hedged_book_and_its_contributions_match_plain_simulation():
    parts, found = hedged_parts(plain(2_000_000, MIXED)), risk(HEDGED, 0.975, MIXED, count=2**16)
    pnl = parts.sum(axis=1)
    var = -np.quantile(pnl, 0.025)
    tail, near = parts[pnl < -var], parts[np.abs(pnl + var) < 0.03 * var]
    assert found.var == pytest.approx(var, abs=4 * np.hypot(found.standard_error, 0.002 * var))
    assert found.volatility == pytest.approx(pnl.std(), rel=0.01)
    for own, beyond, at in zip(found.contributions, tail.T, near.T, strict=True):
        error = np.hypot(own.es_standard_error, beyond.std() / len(beyond) ** 0.5)
        assert own.es == pytest.approx(-beyond.mean(), abs=4 * error)
        assert own.var == pytest.approx(-at.mean(), abs=4 * at.std() / 2000**0.5)
    for name in ("volatility", "var", "es"):
        total = sum(getattr(own, name) for own in found.contributions)
        assert total == pytest.approx(getattr(found, name))


def test_the_stated_errors_are_the_spread_over_seeds():
    runs = [risk(HEDGED, 0.99, MIXED, seed, 4096) for seed in range(40)]
    for name, error in (("var", "standard_error"), ("es", "es_standard_error")):
        spread = np.std([getattr(each, name) for each in runs], ddof=1)
        assert 0.6 < np.mean([getattr(each, error) for each in runs]) / spread < 1.6


def test_positions_that_cancel_have_no_risk_and_those_that_nearly_do_keep_theirs():
    assert risk(book({"series": 0, "value": 5.0}, {"series": 0, "value": -5.0})).var == 0
    cross = book(
        {"series": 0, "value": 1.0, "fx": 2},
        {"series": 0, "value": -1.0},
        {"series": 2, "value": -1.0},
    )
    x, found = plain(500_000, (1.0,)), risk(cross)
    expected = -np.quantile(np.expm1(x[:, 0]) * np.expm1(x[:, 2]), 0.01)
    assert found.var == pytest.approx(expected, abs=4 * found.standard_error)
    assert found.standard_error < 0.05 * found.var


def test_draws_given_a_shock_are_those_that_come_near_it():
    x = plain(2_000_000, MIXED)
    near = x[np.abs(x[:, 0] + 1.0) < 0.02, 1:]
    given = draw(law(MIXED), 2**16, np.random.default_rng(1), np.arange(4), {0: -1.0})[:, 1:]
    error = 4 / len(near) ** 0.5
    assert given.mean(0) == pytest.approx(near.mean(0), abs=error * near.std(0).max())
    assert given.std(0) == pytest.approx(near.std(0), rel=error)


def test_the_stressed_es_is_that_of_the_worst_window():
    rng = np.random.default_rng(2)
    returns = (
        rng.normal(size=(700, 1)) * np.where(abs(np.arange(700) - 300) < 60, 0.04, 0.01)[:, None]
    )
    found = historical.simulate(book({"series": 0, "value": -100.0}), returns, 0.99, 1)
    losses = 100 * np.expm1(returns[:, 0])
    worst = [np.sort(losses[k : k + 250])[::-1] for k in range(451)]
    shortfalls = [(each[:6].sum() + each[6] / 4) / 6.25 for each in worst]
    assert found.stressed_es == pytest.approx(max(shortfalls))
    assert shortfalls[found.stressed_rows[0] - 1] == pytest.approx(max(shortfalls))
    assert found.var == pytest.approx(worst[-1][2])
