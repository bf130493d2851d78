import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from tempervol.engine import SV, Sampler
from tempervol.service.lifecycle import updates
from tests.helpers import day, load, ok, refused, register, rows, simulate

JSON = {"content-type": "application/json"}


def test_a_row_is_scored_by_the_forecast_made_before_it(client):
    path = register(client)
    before = load(client, path, simulate(300), first_day=0)
    assert [row["u"] for row in before["results"]] == [None] * 300
    var = before["forecast"]["var"]

    reply = ok(client.post(f"{path}/observations", json={"time": day(300), "value": -var}))
    (row,) = reply["results"]
    assert (row["t"], row["time"], reply["observations"]) == (301, day(300), 301)
    assert row["u"] == pytest.approx(0.01, rel=1e-5)
    assert row["v"] == pytest.approx(stats.norm.ppf(0.01), rel=1e-5)
    assert row["tail_probability"] == pytest.approx(0.02, rel=1e-5)
    assert row["outlier"] is False
    assert row["forecast"]["var"] == var
    assert row["log_predictive"] == pytest.approx(reply["log_evidence"] - before["log_evidence"])
    assert row["outlier_score"] == -row["log_predictive"]
    assert reply["forecast"]["var"] == ok(client.get(f"{path}/var"))["var"] > var


def test_the_service_gives_what_the_library_gives(client):
    returns = simulate(270)
    path = register(client)
    load(client, path, returns[:200])
    reply = load(client, path, returns[200:])
    model = SV(unit="percent", seed=1, sampler=Sampler(particles=128))
    fit, scores = model.fit(returns[:200]).update(returns[200:])
    assert [row["v"] for row in reply["results"]] == [score.v for score in scores]
    assert reply["log_evidence"] == fit.log_evidence


def test_values_that_are_not_finite_numbers_store_nothing(client):
    path = register(client)
    for value in ("NaN", "Infinity", "-Infinity", "1e999", "true", '"0.5"', "[1]", "9" * 400):
        one = f'{{"value": {value}}}'
        detail = refused(client.post(f"{path}/observations", content=one, headers=JSON), 422)
        assert detail.startswith("value:")
        many = f'{{"observations": [{{"value": 1}}, {one}]}}'
        detail = refused(client.post(f"{path}/observations", content=many, headers=JSON), 422)
        assert detail.startswith("observations[1].value:")
    assert ok(client.get(f"{path}/observations"))["items"] == []
    assert load(client, path, [0.5])["observations"] == 1


def test_malformed_bodies_are_explained(client):
    path = register(client)
    cases = {
        "{}": "value",
        "[1, 2]": "body",
        '{"value": ': "not valid JSON",
        '{"observations": []}': "observations",
        '{"value": 1, "valeu": 2}': "valeu",
        '{"value": 1, "\\ud800": 2}': ":",
        '{"value": 1e6}': "limit",
        '{"values": {"Coal": 1, "Coal": 2}}': "'Coal' is repeated",
        '{"value": 1, "time": "03/04/2020"}': "ISO 8601",
        '{"value": 1, "time": "2020-02-30"}': "time",
        '{"value": 1, "time": 1600000000}': "time",
        '{"value": 1, "mode": "fast"}': "mode",
    }
    for body, mention in cases.items():
        response = client.post(f"{path}/observations", content=body, headers=JSON)
        assert mention in refused(response, 422), body
    assert "Content-Type" in refused(client.post(f"{path}/observations", data={"value": 1}), 422)


def test_a_repeated_row_counts_once_and_returns_its_first_result(client):
    path = register(client)
    returns = simulate(8)
    first = load(client, path, returns[:5], first_day=0)
    assert load(client, path, returns[:5], first_day=0) == first
    overlapping = load(client, path, returns[3:], first_day=3)
    assert overlapping["observations"] == 8
    assert overlapping["results"][:2] == first["results"][3:]
    twice = {"observations": rows([0.3], 8) * 2}
    reply = ok(client.post(f"{path}/observations", json=twice))
    assert [row["t"] for row in reply["results"]] == [9, 9]


def test_one_instant_in_two_zones_is_one_time(client):
    path = register(client)
    post = lambda time, value: client.post(  # noqa: E731
        f"{path}/observations", json={"time": time, "value": value}
    )
    first = ok(post("2020-01-01T16:00:00-05:00", 0.5))
    assert ok(post("2020-01-01T21:00:00Z", 0.5)) == first
    refused(post("2020-01-02T06:00:00+09:00", 0.6), 409)
    refused(post("2020-01-02T05:00:00+09:00", 0.6), 409)


def test_changed_late_and_reversed_rows_are_named_and_nothing_is_kept(client):
    path = register(client)
    load(client, path, [0.1, 0.2], first_day=5)
    for bad in (rows([0.3], 6), rows([0.3], 2), rows([0.3], 8), rows([0.9], 9)):
        body = {"observations": rows([0.4], 9) + bad}
        detail = refused(client.post(f"{path}/observations", json=body), 409)
        assert f"observations[1] at {bad[0]['time']}" in detail
    assert len(ok(client.get(f"{path}/observations"))["items"]) == 2


def test_times_are_on_all_rows_or_none(client):
    timed, untimed = register(client, "timed"), register(client, "untimed")
    mixed = {"observations": rows([0.1], 0) + rows([0.2])}
    assert "observations[1]" in refused(client.post(f"{timed}/observations", json=mixed), 422)
    load(client, timed, [0.1], first_day=0)
    load(client, untimed, [0.1])
    refused(client.post(f"{timed}/observations", json=rows([0.2])[0]), 422)
    refused(client.post(f"{untimed}/observations", json=rows([0.2], 1)[0]), 422)


def test_an_idempotency_key_makes_untimed_rows_safe_to_resend(client):
    path = register(client)
    keyed = {"url": f"{path}/observations", "headers": {"Idempotency-Key": "close-1"}}
    first = ok(client.post(**keyed, json={"value": 0.5}))
    assert load(client, path, [0.5])["observations"] == 2
    assert ok(client.post(**keyed, json={"value": 0.5})) == first
    assert "close-1" in refused(client.post(**keyed, json={"value": 0.6}), 409)
    assert ok(client.get(path))["observations"] == 2


def test_missing_values_advance_time_and_teach_nothing(client):
    reply = load(client, register(client, unit="decimal"), [None, 0.01, None])
    assert reply["observations"] == 3
    assert [row["u"] is not None for row in reply["results"]] == [False, True, False]
    assert reply["log_evidence"] == reply["results"][1]["log_predictive"]


def test_batch_needs_an_empty_model_but_may_be_resent(client):
    path = register(client)
    first = load(client, path, simulate(30), first_day=0, mode="batch")
    assert load(client, path, simulate(30), first_day=0, mode="batch") == first
    body = {"observations": rows([0.1], 30), "mode": "batch"}
    assert "empty" in refused(client.post(f"{path}/observations", json=body), 409)


@pytest.mark.parametrize(("unit", "factor"), [("percent", 100), ("decimal", 1)])
def test_prices_become_log_returns_across_gaps_and_posts(client, unit, factor):
    prices = register(client, "prices", input="prices", unit=unit)
    base = load(client, prices, [100], first_day=0)
    assert (base["observations"], base["results"][0]["t"], base["forecast"]) == (0, 0, None)
    load(client, prices, [101, None], first_day=1)
    reply = load(client, prices, [99], first_day=3)
    returns = [factor * math.log(101 / 100), None, factor * math.log(99 / 101)]
    listed = ok(client.get(f"{prices}/observations"))["items"]
    assert [row["return"] for row in listed] == pytest.approx([None, *returns])
    direct = load(client, register(client, "returns", unit=unit), returns)
    assert reply["forecast"]["var"] == direct["forecast"]["var"]
    for price in (0, -37.63):
        bad = {"time": day(4), "value": price}
        assert day(4) in refused(client.post(f"{prices}/observations", json=bad), 422)


def test_a_post_that_outlasts_wait_reports_progress_and_then_its_result(client, monkeypatch):
    path = register(client)
    load(client, path, simulate(20))
    before = ok(client.get(f"{path}/var"))
    release, advance = threading.Event(), updates.advance
    monkeypatch.setattr(updates, "advance", lambda *given: release.wait(60) and advance(*given))

    accepted = client.post(f"{path}/observations?wait=0", json={"observations": rows([0.1, 0.2])})
    assert ok(accepted, 202)["rows"] == 2
    assert ok(client.get(accepted.headers["location"]), 202)["progress"] == 0
    assert ok(client.get(f"{path}/var")) == {**before, "pending": 2}
    assert ok(client.get(path))["status"] == "updating"

    release.set()
    result = ok(client.get(accepted.headers["location"] + "?wait=60"))
    assert [row["t"] for row in result["results"]] == [21, 22]
    load(client, path, [0.3])
    assert ok(client.get(accepted.headers["location"])) == result


def test_concurrent_posts_are_each_applied_once(client):
    path = register(client)
    values = np.round(simulate(24), 6).tolist()
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda value: load(client, path, [value]), values))
    assert sorted(reply["results"][0]["t"] for reply in replies) == list(range(1, 25))
    listed = ok(client.get(f"{path}/observations"))["items"]
    assert sorted(row["value"] for row in listed) == sorted(values)
