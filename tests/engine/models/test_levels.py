"""Changes in rounded levels, and values in an absolute unit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tempervol.engine import SV, Auto, FactorSV, InvalidInputError, Sampler, snapshots
from tempervol.engine.data.observations import Observations
from tests.helpers import simulate, simulate_panel

FEW = {"seed": 1, "sampler": Sampler(particles=128)}


def quoted(changes, tick=0.01):
    return np.diff(np.round(np.cumsum(changes) / tick) * tick, axis=0)


def codes(fit):
    return {warning.code for warning in fit.warnings()}


def test_an_unchanged_yield_is_a_small_move_and_its_forecasts_are_calibrated():
    changes = quoted(0.009 * simulate(901, mu=0, tau2=0.01))
    assert (changes == 0).mean() > 0.35
    fit, scores = SV(unit="percent", rounded=True, **FEW).fit(changes[:300]).update(changes[300:])
    assert not codes(fit)
    assert stats.kstest([score.u for score in scores], "uniform").pvalue > 0.01
    assert max(score.log_predictive for score in scores) < -np.log(0.01)  # a chance is below 1
    fit, scores = SV(unit="percent", **FEW).fit(changes[:300]).update(changes[300:])
    assert "stale_prices" in codes(fit)
    assert stats.kstest([score.u for score in scores if score.u], "uniform").pvalue < 0.01


def test_a_feed_that_freezes_is_still_stale():
    changes = quoted(0.05 * simulate(301, mu=0))
    start = SV(unit="percent", rounded=True, **FEW).fit(changes)
    fit, scores = start.update(np.zeros(80))
    assert [score.stale for score in scores[:2]] == [False, False]
    assert all(score.stale for score in scores[6:])
    assert fit.outlook.var > 0.5 * start.outlook.var


@given(st.integers(0, 1000), st.integers(1, 399), st.sampled_from([0.002, 0.02, 0.3]))
def test_rounding_looks_back_only(seed, cut, size):
    rng = np.random.default_rng(seed)
    changes = np.diff(np.round(np.cumsum(size * rng.normal(size=(401, 2)), axis=0), 2), axis=0)
    changes[rng.random(changes.shape) < 0.2] = np.nan
    model = FactorSV(unit="percent", series=["a", "b"], rounded=["b"])
    whole = model._checked(changes)
    joined = model._checked(changes[:cut]).followed_by(model._checked(changes[cut:]))
    for name in ("values", "informative", "ticks"):
        np.testing.assert_array_equal(getattr(joined, name), getattr(whole, name))
    used = whole.informative[:, 1] & (whole.ticks[:, 1] > 0)
    assert (abs(whole.values - whole.returns) <= whole.ticks / 2)[used, 1].all()


@pytest.mark.parametrize(
    ("kind", "settings", "values"),
    [
        (Auto, {"seed": 1, "particles": 64}, simulate(40)),
        (FactorSV, {**FEW, "series": ["a", "b"]}, simulate_panel(40)[:, :2]),
    ],
)
def test_money_of_any_size_gives_the_same_answer(kind, settings, values):
    values = np.concatenate((np.zeros_like(values[:2]), values))
    model, size = kind(unit="absolute", **settings), 2.0**20
    small, low = model.start().update(values / size)
    early, _ = model.start().update(values[:2] * size)
    middle, _ = early.update(values[2:20] * size)
    stored = snapshots.restore(model, snapshots.take(middle), Observations(values[:20] * size))
    large, high = stored.update(values[20:] * size)
    # A panel's draws are merged on a grid that does not move with the unit.
    assert large.outlook.es == pytest.approx(small.outlook.es * size**2, rel=1e-4)
    shift = 2 * np.log(size) * values[0].size
    assert high[-1].log_predictive == pytest.approx(low[-1].log_predictive - shift)
    usual = kind(unit="percent", **settings).fit(values)
    assert model.fit(values * size).outlook.var / size == pytest.approx(usual.outlook.var, rel=0.2)
    assert codes(large) == codes(usual)
    with pytest.raises(InvalidInputError, match="set a larger scale"):
        small.update(values[-1] * size)
