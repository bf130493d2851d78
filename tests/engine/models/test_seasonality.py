"""The pattern by time of day, on simulated bars whose pattern is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tempervol.engine import SV, Auto, InvalidInputError, Sampler
from tempervol.engine.data.data import clock_of
from tempervol.engine.kernels.seasonality import follow_pattern
from tests.engine.checks import LIMIT

SHAPE = np.array([6.0, 1.6, 1.3, 1.1, 0.9, 0.8, 0.7, 0.7, 0.7, 0.8, 0.9, 1.1, 1.4])  # 09:30 first
HALF_DAY = "2024-07-03"
MODEL = SV(unit="percent", seed=1, seasonality="time_of_day", sampler=Sampler(particles=128))


def bars():
    days = pd.bdate_range("2024-01-02", "2024-07-10") + pd.Timedelta("9:30:00")
    times = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=30 * k) for day in days for k in range(13)]
    )
    sizes = pd.Series(0.1 * np.tile(SHAPE, len(days)), times.tz_localize("America/New_York"))
    sizes = sizes.drop(sizes[f"{HALF_DAY} 13:00" : f"{HALF_DAY} 16:00"].index)
    return sizes * np.random.default_rng(0).standard_normal(len(sizes))


BARS = bars()


def pattern_of(series):
    return follow_pattern(series.to_numpy(), clock_of(series.index.to_numpy(object), len(series)))


def test_the_pattern_is_learned_whatever_the_zone_of_the_stamps():
    roots, pattern = pattern_of(BARS)
    errors = np.log(pattern.ahead(13) / SHAPE)
    assert abs(errors).max() < LIMIT * np.sqrt(np.pi / 2 - 1) / np.sqrt(120)
    assert pattern_of(BARS.tz_convert("UTC"))[0] == pytest.approx(roots)


def test_a_market_that_never_closes():
    times = pd.date_range("2024-01-01", periods=24 * 150, freq="h")
    shape = np.where((times.hour >= 13) & (times.hour < 17), 2.0, 0.8)
    series = pd.Series(shape * np.random.default_rng(0).standard_normal(len(times)), times)
    errors = np.log(pattern_of(series)[1].ahead(24) / shape[:24])
    assert abs(errors).max() < LIMIT * np.sqrt(np.pi / 2 - 1) / np.sqrt(120)


@given(st.integers(1, len(BARS) - 1))
def test_a_rows_root_is_the_one_forecast_for_its_time(row):
    clock = clock_of(BARS.index[row : row + 1].to_numpy(object), 1)[0]
    assert pattern_of(BARS[:row])[1].ahead(1, clock)[0] == pattern_of(BARS[: row + 1])[0][-1]


def test_forecasts_carry_the_pattern():
    fit = MODEL.fit(BARS[:"2024-06-27 14:00"])
    steps = np.array([fit.predictive(h, cumulative=False).volatility for h in range(1, 8)])
    assert steps / 0.1 == pytest.approx(np.roll(SHAPE, 3)[:7], rel=0.25)
    assert fit.predictive(7).volatility == pytest.approx(np.sqrt(np.square(steps).sum()), rel=0.01)
    assert fit.simulate(7, 20_000).std(axis=0) == pytest.approx(steps, rel=0.04)


@pytest.mark.parametrize(
    "model", [MODEL, Auto(unit="percent", seed=1, particles=64, seasonality="time_of_day")]
)
def test_after_a_half_day_the_open_is_scored_as_an_open(model):
    fit, opening = model.fit(BARS[:HALF_DAY]), BARS["2024-07-04":][:1]
    told = fit.for_bar(opening.index[0].isoformat())
    assert told.outlook.var > 5 * fit.outlook.var
    assert fit.update(opening)[1][0].forecast == told.outlook


def test_it_needs_times():
    with pytest.raises(InvalidInputError, match="needs each row's time"):
        MODEL.fit(BARS.to_numpy())
    plain = MODEL.fit(BARS.to_numpy()[:40], times=BARS.index.tz_localize(None).to_numpy()[:40])
    assert plain.outlook == MODEL.fit(BARS[:40]).outlook
    with pytest.raises(InvalidInputError, match="needs the seasonality"):
        SV(unit="percent").start().for_bar("2024-01-02T09:30")


def test_a_bar_stamped_in_another_zone_keeps_its_time_of_day():
    starts = pd.bdate_range("2024-01-02 09:30", periods=8, tz="America/New_York", normalize=False)
    times = pd.DatetimeIndex([s + pd.Timedelta(minutes=30 * k) for s in starts for k in range(13)])
    values = np.random.default_rng(0).normal(size=len(times)) * np.tile(np.linspace(3, 1, 13), 8)
    returns = pd.Series(values, times)
    fit = SV(unit="percent", seed=1, seasonality="time_of_day").fit(returns[:-20])
    local, utc = (fit.update(rows)[0] for rows in (returns[-20:], returns[-20:].tz_convert("UTC")))
    assert (utc.log_evidence, utc.outlook) == (local.log_evidence, local.outlook)
