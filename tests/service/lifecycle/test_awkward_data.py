import math

import numpy as np
import pytest

from tests.helpers import codes, load, ok, refused, register, simulate

ORDINARY = simulate(500, seed=3)


def fitted(client, returns, name="m", **settings):
    path = register(client, name, **{"sampler": {"particles": 256}, **settings})
    return path, load(client, path, returns, mode="batch")


@pytest.mark.parametrize("prior", [None, "paper"])
def test_percent_and_decimal_agree(client, prior):
    replies = {}
    for unit, returns in (("percent", ORDINARY), ("decimal", ORDINARY / 100)):
        path, _ = fitted(client, returns[:470], unit, unit=unit, prior=prior)
        replies[unit] = load(client, path, returns[470:])
        replies[unit]["mu"] = ok(client.get(f"{path}/posterior"))["parameters"]["mu"]["mean"]
    percent, decimal = replies.values()
    assert [row["u"] for row in decimal["results"]] == pytest.approx(
        [row["u"] for row in percent["results"]], abs=1e-12
    )
    assert percent["forecast"]["var"] == pytest.approx(100 * decimal["forecast"]["var"])
    assert decimal["log_evidence"] - percent["log_evidence"] == pytest.approx(500 * math.log(100))
    assert percent["mu"] - decimal["mu"] == pytest.approx(2 * math.log(100))
    assert codes(percent) == codes(decimal) == set()


def test_the_default_prior_suits_tiny_returns_and_the_papers_says_it_does_not(client):
    scale = 0.00005 / ORDINARY.std()
    _, usual = fitted(client, ORDINARY, "usual")
    _, tiny = fitted(client, ORDINARY * scale, "tiny", unit="decimal")
    assert tiny["forecast"]["var"] / scale == pytest.approx(usual["forecast"]["var"], rel=0.06)
    assert codes(tiny) == set()
    _, paper = fitted(client, ORDINARY * scale / 3, "paper", unit="decimal", prior="paper")
    assert "prior_conflict" in codes(paper)


def test_prices_and_wrong_units_are_pointed_out(client):
    prices = 50 * np.exp(np.cumsum(ORDINARY[:60]) / 100)
    assert "prices_as_returns" in codes(fitted(client, prices, "a")[1])
    assert "unit_looks_wrong" in codes(fitted(client, ORDINARY / 100, "b")[1])
    assert "unit_looks_wrong" in codes(fitted(client, ORDINARY, "c", unit="decimal")[1])
    path, _ = fitted(client, ORDINARY, "d")
    assert "unit_looks_wrong" in codes(load(client, path, ORDINARY[:5] / 100))
    decimal = register(client, "e", unit="decimal")
    assert "prices" in refused(client.post(f"{decimal}/observations", json={"value": 323.3}), 422)


def test_small_intraday_returns_raise_no_warning_about_the_unit(client):
    minutes = [
        {"time": f"2020-01-01T10:{minute:02d}:00Z", "value": value / 100}
        for minute, value in enumerate(ORDINARY[:30])
    ]
    reply = ok(client.post(f"{register(client)}/observations", json={"observations": minutes}))
    assert codes(reply) == {"too_little_data"}


@pytest.mark.parametrize(("value", "count"), [(0, 30), (0, 100), (0.01, 100)])
def test_a_stale_run_is_named_and_does_not_collapse_the_var(client, value, count):
    path, before = fitted(client, ORDINARY)
    during = load(client, path, [value] * count)
    after = load(client, path, [0.6])
    for reply in (during, after):
        assert 0.6 < reply["forecast"]["var"] / before["forecast"]["var"] < 2
    assert [row["stale"] for row in during["results"]] == [False] * 2 + [True] * (count - 2)
    (warning,) = (each for each in after["warnings"] if each["code"] == "stale_prices")
    assert f"t=501 to t={500 + count}" in warning["detail"]


def test_a_model_of_nothing_but_zeros_explains_itself_and_stays_usable(client):
    path = register(client)
    reply = load(client, path, [0] * 100)
    assert reply["forecast"] is None
    assert "stale_prices" in codes(reply)
    assert "stale" in refused(client.get(f"{path}/var"), 409)
    assert 0.5 < load(client, path, ORDINARY[:50])["forecast"]["var"] < 5


def test_frequent_zeros_leave_the_var_near_that_of_the_days_with_trades(client):
    holed = np.where(np.random.default_rng(0).random(500) < 0.4, 0, ORDINARY)
    path, reply = fitted(client, holed, "holed")
    _, whole = fitted(client, ORDINARY, "whole")
    assert reply["forecast"]["var"] == pytest.approx(whole["forecast"]["var"], rel=0.3)
    assert "stale_prices" in codes(reply)
    assert ok(client.get(f"{path}/posterior"))["parameters"]["tau2"]["mean"] < 0.1


@pytest.mark.parametrize("sigmas", [-50, 50, 5000])
def test_an_extreme_day_is_flagged_and_absorbed(client, sigmas):
    path, before = fitted(client, ORDINARY)
    shock = sigmas * before["forecast"]["volatility"]
    reply = load(client, path, [shock])
    (row,) = reply["results"]
    assert row["outlier"]
    assert 5 < row["v"] * np.sign(sigmas) < math.inf
    assert 1 < row["stages"] < 100
    assert before["forecast"]["var"] < reply["forecast"]["var"] < 10 * abs(shock)
    assert "low_diversity" not in codes(reply)
    assert load(client, path, ORDINARY[:40])["forecast"]["var"] < 10 * before["forecast"]["var"]


def test_without_tempering_an_outlier_collapses_the_weights(client):
    path, _ = fitted(client, ORDINARY, sampler={"particles": 256, "tempering": False})
    (row,) = load(client, path, [25])["results"]
    assert row["stages"] == 1
    assert row["ess"] < 5


def test_a_pegged_price_is_not_taken_for_a_wrong_unit(client):
    moves = simulate(30) / 1000
    assert "unit_looks_wrong" in codes(load(client, register(client, "r"), moves))
    prices = 7.46 * (1 + moves.cumsum() / 100)
    assert "unit_looks_wrong" not in codes(load(client, register(client, input="prices"), prices))
