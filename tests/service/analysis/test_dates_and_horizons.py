"""Past forecasts, the term structure, simulated paths and backtests over several steps."""

import numpy as np
import pandas as pd
import pytest

from tempervol.service.analysis import replay
from tempervol.service.analysis.horizons import steps_per_year
from tests.helpers import codes, day, load, ok, refused, register, simulate

RETURNS = simulate(90, seed=3)
ASKED = ("var", "var?level=0.95&side=short", "var?horizon=5&level=0.7", "predictive?horizon=5")


@pytest.fixture(scope="module")
def lived(shared_client):
    """A model of prices, and what it served after every fifth row."""
    client, prices, served = shared_client, 50 * np.exp(np.append(0, RETURNS).cumsum() / 100), {}
    path = register(client, input="prices", mean="constant")
    load(client, path, prices[:41], 0, "batch")
    for t in range(40, 90, 5):
        served[t] = [ok(client.get(f"{path}/{asked}")) for asked in ASKED]
        load(client, path, prices[t + 1 : t + 6], t + 1)
    return client, path, served


@pytest.mark.parametrize("t", [70, 40, 55])
def test_as_of_gives_the_forecast_that_was_served(lived, t):
    client, path, served = lived
    found = [
        ok(client.get(f"{path}/{asked}{'&' if '?' in asked else '?'}as_of={day(t)}"))
        for asked in ASKED
    ]
    for past, then, error in zip(found[:3], served[t], (1e-12, 0.01, 1e-12), strict=False):
        assert past["as_of"] == {"t": t, "time": day(t)}
        assert ("interpolated" in codes(past)) == (error > 1e-6)
        for name in ("var", "es", "quantile", "loss_fraction", "volatility"):
            assert past[name] == pytest.approx(then[name], rel=error)
    assert found[3]["pdf"] == served[t][3]["pdf"]


def test_as_of_at_the_ends_of_the_history(lived):
    client, path, _ = lived
    assert ok(client.get(f"{path}/var?as_of=2031-01-01")) == ok(client.get(f"{path}/var"))
    assert "refitted" in codes(ok(client.get(f"{path}/var?as_of=30")))
    for name in ("1999-01-01", 0, 91):
        refused(client.get(f"{path}/var?as_of={name}"), 404)
    refused(client.get(f"{path}/var?as_of=yesterday"), 422)


@pytest.mark.parametrize("route", ["backtest", "diagnostics", "volatility", "posterior/history"])
def test_a_row_is_named_by_its_time(lived, route):
    client, path, _ = lived
    by_time, by_t, whole = (
        ok(client.get(f"{path}/{route}?after={after}")) for after in (day(60), 60, 0)
    )
    assert by_time == by_t != whole


def test_the_backtest_of_several_steps_tests_what_was_served(lived, monkeypatch):
    client, path, served = lived
    totals = {t: RETURNS[t : t + 5].sum() for t in served}
    monkeypatch.setattr(replay, "_SECONDS", 0)
    while (response := client.get(f"{path}/backtest?horizon=5&level=0.7")).status_code == 429:
        assert "Ask again" in refused(response, 429)
    tested = ok(response)
    assert tested["scored"] == 10
    assert tested["breached"] == [t + 5 for t in served if totals[t] < -served[t][2]["var"]] != []
    densities = [np.interp(totals[t], served[t][3]["x"], served[t][3]["pdf"]) for t in served]
    assert tested["log_score"] == pytest.approx(np.log(densities).sum(), abs=0.01)
    short = ok(client.get(f"{path}/backtest?horizon=5&level=0.75&side=short"))
    assert short["breached"] == [
        t + 5 for t in served if totals[t] > served[t][3]["quantiles"]["0.75"]
    ]
    assert "too_few_scores" in codes(ok(client.get(f"{path}/backtest?horizon=60")))


def test_a_correction_is_seen_by_past_forecasts(shared_client):
    client, paths = shared_client, [register(shared_client, name) for name in ("bad", "good")]
    for path, fault in zip(paths, (9, 0), strict=True):
        load(client, path, RETURNS[:12] + fault * (np.arange(12) == 3))
    asked = "var?as_of=10&horizon=2"
    before, right = (ok(client.get(f"{path}/{asked}"))["var"] for path in paths)
    ok(client.put(f"{paths[0]}/observations/4", json={"value": RETURNS[3]}))
    assert before != ok(client.get(f"{paths[0]}/{asked}"))["var"] == right


def test_the_term_structure_and_the_paths_agree_with_var(lived):
    client, path, _ = lived
    terms = ok(client.get(f"{path}/term-structure?horizons=20,1&level=0.9&side=short"))
    assert [item["horizon"] for item in terms["items"]] == [1, 20]
    term, own = terms["items"][1], ok(client.get(f"{path}/var?horizon=20&level=0.9&side=short"))
    assert (term["var"], term["es"], terms["steps_per_year"]) == (own["var"], own["es"], 365)
    assert term["annualised_volatility"] == pytest.approx(own["volatility"] * (365 / 20) ** 0.5)
    paths = np.array(ok(client.get(f"{path}/simulate?horizon=20&paths=10000"))["paths"])
    assert (paths.sum(axis=1) > term["var"]).mean() == pytest.approx(0.1, abs=0.012)
    refused(client.get(f"{path}/simulate?horizon=250&paths=100000"), 422)
    refused(client.get(f"{path}/term-structure?horizons=0"), 422)


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [("B", 252), ("D", 365), ("W", 52), ("ME", 12), ("h", 8760), ("bh", 2016)],
)
def test_the_steps_in_a_year_follow_the_times(frequency, expected):
    times = pd.date_range("2001-01-01", periods=600, freq=frequency)
    assert steps_per_year(times.as_unit("us").asi8.tolist()) == expected
