"""A panel of the kind auto answers every route that a factor model does."""

import numpy as np
import pytest

from tests.helpers import SERIES, day, ok, refused, register, simulate_panel
from tests.service.analysis.test_panels import post

PRICES = 100 * np.exp(np.cumsum(simulate_panel(131), axis=0) / 100)
PRICES[:, 5] = (np.log(PRICES[:, 5] / 100) * 5).round(2)  # a yield, which crosses zero
PRICES[:40, 4] = np.nan
INPUTS = dict.fromkeys(SERIES, "prices") | {"F": "levels"}
BOOK = {"A": {"quantity": 100}, "C": {"value": -8000}, "F": {"sensitivity": -5000}}


def panel(client, name):
    return register(client, name, kind="auto", series=SERIES, input=INPUTS)


@pytest.fixture(scope="module")
def served(shared_client):
    """The model's path, and its minimum-variance portfolio before each of the last rows."""
    path, least = panel(shared_client, "p"), []
    post(shared_client, path, PRICES[:101], mode="batch", first_day=0)
    post(shared_client, path, PRICES[101:125], first_day=101)
    for t in range(125, 130):
        least.append(ok(shared_client.get(f"{path}/portfolio/min-variance?level=0.6")))
        post(shared_client, path, PRICES[t : t + 1], first_day=t)
    ok(shared_client.put(f"{path}/books/b", json={"currency": "USD", "positions": BOOK}))
    return path, least


@pytest.mark.parametrize(
    "route",
    [
        "var?horizon=250&side=short",
        "var?series=E&as_of=110",
        "var?horizon=5&as_of=122",
        "predictive?series=F&horizon=3&cumulative=false",
        "term-structure",
        "simulate?horizon=3&paths=5",
        "covariance?as_of=50",
        "portfolio/min-variance?long_only=true&max_weight=0.4&horizon=10",
        "posterior",
        "posterior/draws",
        "posterior/history",
        "volatility",
        "volatility?series=E",
        "diagnostics?series=F",
        "outliers",
        "backtest?series=A&side=short",
        "backtest?weights=A:1,C:-1",
        "backtest?horizon=5",
        "backtest?portfolio=min_variance&side=short",
        "books/b/risk?horizon=10",
        "books/b/backtest",
        "overview",
        "storage",
    ],
)
def test_a_route_answers(shared_client, served, route):
    assert ok(shared_client.get(f"{served[0]}/{route}"))


def test_it_has_no_factors(shared_client, served):
    assert "factor" in refused(shared_client.get(f"{served[0]}/volatility?factor=1"), 422)


def test_the_backtest_is_of_the_minimum_variance_portfolios_that_were_served(shared_client, served):
    path, least = served
    rows = ok(shared_client.get(f"{path}/observations?after=124"))["items"]
    gains = [
        sum(weight * row["returns"][name] for name, weight in each["weights"].items())
        for each, row in zip(least, rows, strict=True)
    ]
    densities = [np.interp(gain, e["x"], e["pdf"]) for gain, e in zip(gains, least, strict=True)]
    tested = ok(shared_client.get(f"{path}/backtest?portfolio=min_variance&level=0.6&after=124"))
    assert tested["log_score"] == pytest.approx(np.log(densities).sum(), abs=0.01)
    assert tested["breached"] == [125 + k for k in range(5) if gains[k] < -least[k]["var"]]


def test_a_shock_moves_the_other_series_with_it(shared_client, served):
    moves = ok(shared_client.post(f"{served[0]}/books/b/stress", json={"shocks": {"A": -5}}))[
        "moves"
    ]
    assert moves["C"] < -1


def test_a_what_if_and_another_split_of_the_posts_give_the_same_results(shared_client, served):
    row = {"time": day(130), "values": dict(zip(SERIES, PRICES[130].tolist(), strict=True))}
    tried = ok(shared_client.post(f"{served[0]}/what-if", json=row))
    whole = post(shared_client, panel(shared_client, "q"), PRICES, first_day=0)
    assert whole["results"][-1] == tried["results"][0]
    assert (whole["forecast"], whole["log_evidence"]) == (tried["forecast"], tried["log_evidence"])
