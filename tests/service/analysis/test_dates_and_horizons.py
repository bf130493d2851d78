"""Past forecasts, the term structure, simulated paths and backtests over several steps."""

from io import StringIO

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


def sessions(days, opening="09:30", bars=78, minutes=5):
    return [
        time
        for date in pd.bdate_range("2026-01-05", periods=days)
        for time in pd.date_range(f"{date.date()} {opening}", periods=bars, freq=f"{minutes}min")
    ]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (sessions(3)[60:170], 252 * 78),  # one whole day between two parts
        (sessions(2)[:100], 252 * 78),
        (sessions(15, "23:00", 72), 252 * 72),  # Sydney's session crosses midnight in UTC
        (sessions(15, "00:00", 288), 252 * 288),
        (pd.date_range("2026-01-02 20:00", periods=4000, freq="min"), 365 * 1440),
    ],
)
def test_the_steps_in_a_year_of_intraday_bars(times, expected):
    assert steps_per_year(pd.DatetimeIndex(times).as_unit("us").asi8.tolist()) == expected


def test_forecasts_take_the_time_of_the_next_bar(shared_client):
    """Eight hourly bars a day, of which the first is five times the size of the others."""
    client, times = shared_client, [f"{t.isoformat()}-05:00" for t in sessions(40, "09:00", 8, 60)]
    path = register(client, "bars", seasonality="time_of_day")
    values = simulate(320, phi=0.5) * np.tile([5, *[1] * 7], 40)
    rows = [{"time": time, "value": value} for time, value in zip(times, values, strict=True)]
    ok(client.post(f"{path}/observations?wait=120", json={"observations": rows[:308]}))
    ok(client.put(f"{path}/books/b", json={"positions": {"bars": {"value": 1}}}))
    sizes = {
        "var": lambda answer: answer["var"],
        "predictive": lambda answer: answer["volatility"],
        "term-structure": lambda answer: answer["items"][0]["var"],
        "simulate": lambda answer: np.std(answer["paths"]),
        "covariance": lambda answer: answer["covariance"][0][0] ** 0.5,
        "books/b/risk": lambda answer: answer["var"],
    }

    def asked(route, **query):
        return sizes[route](ok(client.get(f"{path}/{route}", params=query)))

    for route in sizes:
        assert asked(route, time=times[308]) == asked(route) < asked(route, time=times[312]) / 2.5
    noon, opening = asked("var"), asked("var", time=times[312])
    assert asked("var", time="2026-02-26T18:00:00Z") == asked("var", time=times[308][:19]) == noon
    assert ok(client.get(f"{path}/term-structure"))["steps_per_year"] == 252 * 8
    for time in (times[307], "2026-03-02", "soon"):
        assert "time" in refused(client.get(f"{path}/var", params={"time": time}), 422)

    half_day = ok(client.post(f"{path}/observations", json=rows[312]))
    assert half_day["results"][0]["forecast"]["var"] == opening == asked("var", as_of=308)
    assert asked("term-structure", as_of=308) == pytest.approx(opening)
    assert asked("var", as_of=308, time=times[308]) == noon


def test_only_a_seasonal_model_takes_a_time(lived):
    client, path, _ = lived
    assert "seasonality" in refused(client.get(f"{path}/var?time=2031-01-01T10:00"), 422)


def test_bars_are_read_back_as_posted(shared_client):
    client, path = shared_client, register(shared_client, "ohlc", input="prices", measure="range")
    bars = [{"value": 10.0}, {"value": 10.2, "open": 10.1, "high": 10.3, "low": 9.9}]
    ok(client.post(f"{path}/observations", json={"observations": bars}))
    first, second = ok(client.get(f"{path}/observations"))["items"]
    assert "high" not in first
    assert bars[1].items() <= second.items()
    table = pd.read_csv(StringIO(client.get(f"{path}/observations.csv").text))
    assert table[[*bars[1]]].iloc[1].to_dict() == bars[1]
