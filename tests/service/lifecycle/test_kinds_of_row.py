"""Bars, realized variances, levels and times of day, through a model's whole life."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from tempervol import engine
from tests.helpers import day, everything, load, ok, refused, register, simulate, sql

COUNT, BATCH = 48, 30
RETURNS = simulate(COUNT, seed=3).round(4)
PRICES = 100 * np.exp(RETURNS.cumsum() / 100)
SMALL = {"kind": "auto", "sampler": {"particles": 64}}


def bar_time(k):
    """Four bars a day. The clocks go forward on the way, so the offset changes."""
    moment = datetime(2020, 3, 1, 10) + timedelta(days=k // 4, hours=k % 4)
    return moment.isoformat() + ("-05:00" if k < 28 else "-04:00")


def bar(k):
    close, reach = PRICES[k], 1 + (0.3 + abs(RETURNS[k])) / 100
    return {"value": close, "open": close * 1.001, "high": close * reach, "low": close / reach}


def realized(k):
    return {"value": RETURNS[k]} | ({"realized_variance": 0.2 + RETURNS[k] ** 2} if k % 7 else {})


CASES = {
    "range": ({"input": "prices", "measure": "range"}, bar, {"high": 150.0}),
    "realized": ({"measure": "realized_variance"}, realized, {"realized_variance": 30.0}),
    "levels": ({"input": "levels"}, lambda k: {"value": round(PRICES[k] - 100, 2)}, {"value": 9.0}),
    "seasonal": (
        {"seasonality": "time_of_day"},
        lambda k: {"time": bar_time(k), "value": RETURNS[k] * (1 if k % 4 else 3)},
        {"time": "2020-03-12T15:00:00Z"},  # the right instant, on the wrong clock
    ),
}


def post(client, path, rows, mode="sequential"):
    body = {"observations": rows, "mode": mode}
    return ok(client.post(f"{path}/observations?wait=120", json=body))


@pytest.mark.one_database
@pytest.mark.parametrize("case", CASES)
def test_through_a_restart_a_correction_and_an_export(open_client, case):
    settings, row_at, fault = CASES[case]
    rows, wrong = [{"time": day(k), **row_at(k)} for k in range(COUNT)], 45
    faulty = [row | fault if k == wrong else row for k, row in enumerate(rows)]
    with open_client() as client:
        path, clean = (register(client, name, **SMALL, **settings) for name in ("m", "clean"))
        for each in (path, clean):
            post(client, each, rows[:BATCH], "batch")
        post(client, clean, rows[BATCH:])
        post(client, path, faulty[BATCH:42])
    with open_client() as client:
        for row in faulty[42:]:
            tried = ok(client.post(f"{path}/what-if", json=row))
            assert tried == ok(client.post(f"{path}/observations", json=row))
            assert tried["results"][0].items() >= row.items()
        assert tried["forecast"]["var"] != ok(client.get(clean))["forecast"]["var"]

        t = tried["as_of"]["t"] - (COUNT - 1 - wrong)
        ok(client.put(f"{path}/observations/{t}?wait=120", json=rows[wrong]))
        assert everything(client, path) == everything(client, clean)
        assert ok(client.get(f"{path}/audit?t={t}"))["items"][0].items() >= fault.items()
        past = ok(client.get(f"{path}/var?as_of={t - 1}&horizon=2"))
        assert past["as_of"]["t"] == t - 1

        document = ok(client.get(f"{path}/export"))
        ok(client.post("/v1/models/import?id=copy&wait=120", json=document))
        assert everything(client, "/v1/models/copy") == everything(client, clean)


@pytest.mark.one_database
def test_the_clock_is_the_markets_as_in_the_library(client):
    settings, row_at, _ = CASES["seasonal"]
    rows = [*map(row_at, range(COUNT))]
    served = post(client, register(client, **SMALL, **settings), rows)["forecast"]["var"]
    model = engine.Auto(unit="percent", seed=1, particles=64, **settings)
    values, times = [row["value"] for row in rows], [row["time"] for row in rows]
    assert served == model.start().update(values, times=times)[0].outlook.var


@pytest.mark.one_database
@pytest.mark.parametrize("time", [None, "2020-03-02"])
def test_a_pattern_needs_the_time_of_day(client, time):
    path, row = register(client, seasonality="time_of_day"), {"time": time, "value": 0.5}
    for route in ("observations", "what-if"):
        assert "no time of day" in refused(client.post(f"{path}/{route}", json=row), 422)
    assert ok(client.get(path))["status"] == "empty"


@pytest.mark.one_database
def test_a_model_stored_with_no_recipe_keeps_the_first(client, database_url):
    path = register(client, **SMALL, recipe=1)
    load(client, path, RETURNS[:12])
    settings = json.loads(sql(database_url, "SELECT settings FROM models")[0][0])
    del settings["recipe"]
    sql(database_url, "UPDATE models SET settings = :old", old=json.dumps(settings))
    assert ok(client.get(path))["recipe"] == 1
    document = ok(client.get(f"{path}/export"))
    assert document["settings"]["recipe"] == 1
    ok(client.post("/v1/models/import?id=copy", json={**document, "settings": settings}))
    assert everything(client, "/v1/models/copy") == everything(client, path)
    assert ok(client.get(register(client, "new", **SMALL)))["recipe"] > 1
