"""What a post writes and flushes, and what becomes of the paths that it leaves for later."""

import math

import pytest

from tempervol.engine.models.series import SeriesFit
from tempervol.jobs import embedded
from tempervol.service import fits
from tempervol.service.lifecycle import telling
from tempervol.store import clouds, sqlite
from tests.helpers import eventually, everything, load, ok, register, simulate, sql

RETURNS = (0.5 * simulate(260)).tolist()
PRICES = [100 * math.exp(sum(RETURNS[:k]) / 100) for k in range(260)]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(fits, "_SECONDS_UNSAVED", 1000)


@pytest.fixture
def crashing(monkeypatch):
    monkeypatch.setattr(embedded, "_SECONDS_TO_SAVE", 0)


def lagging(url):
    return sql(url, "SELECT count(*) FROM cloud_parts WHERE name = 'latest'")[0][0]


def post_each(client, path, values):
    return [load(client, path, [value]) for value in values]


@pytest.mark.parametrize("kind", ["sv", "auto"])
@pytest.mark.parametrize("first_use", ["post", "read", "correction"])
def test_a_crash_loses_nothing(open_client, database_url, crashing, kind, first_use):
    settings = {"kind": kind, "input": "prices", "sampler": {"particles": 32}}
    with open_client() as client:
        path, twin = (register(client, name, **settings) for name in "ab")
        for each in (path, twin):
            load(client, each, PRICES[:45], mode="batch")
        post_each(client, path, PRICES[45:56])
        served = ok(client.get(f"{path}/var"))
        load(client, twin, PRICES[45:56])
        expected, following = everything(client, twin), load(client, twin, PRICES[56:57])
        ending = everything(client, twin)
    assert sql(database_url, "SELECT 1 FROM cloud_parts WHERE model_key = 1 AND name = 'latest'")
    with open_client() as client:
        assert ok(client.get(f"{path}/var")) == served
        if first_use == "correction":
            for value in (90, PRICES[50]):
                ok(client.put(f"{path}/observations/50?wait=60", json={"value": value}))
        if first_use != "post":
            assert everything(client, path) == expected
        assert load(client, path, PRICES[56:57]) == following
    with open_client() as client:
        assert everything(client, path) == ending
        assert "tempervol_rebuilds_total 0.0" in client.get("/metrics").text


def test_a_correction_serves_the_latest_head_meanwhile(client, database_url, paused):
    path = register(client)
    load(client, path, RETURNS[:201])
    post_each(client, path, RETURNS[201:204])
    var = ok(client.get(f"{path}/var?level=0.95"))["var"]
    assert lagging(database_url)
    with paused():
        ok(client.put(f"{path}/observations/203?wait=0", json={"value": 9}), 202)
        assert ok(client.get(f"{path}/var?level=0.95"))["var"] == var


def test_paths_wait_for_a_checkpoint_or_a_stop(open_client, database_url, monkeypatch):
    written, encode = [], clouds.encode
    monkeypatch.setattr(clouds, "encode", lambda a: written.append("states" in a) or encode(a))
    with open_client() as client:
        path, with_paths = register(client), []
        load(client, path, RETURNS[:215])
        for t in range(216, 224):
            written.clear()
            load(client, path, RETURNS[t - 1 : t])
            with_paths += [t] * any(written)
        assert with_paths == [220]
    assert not lagging(database_url)
    with open_client() as client:
        load(client, path, RETURNS[223:224])  # it had to be read, so it may have to be again
        assert not lagging(database_url)


@pytest.mark.one_database
def test_a_crowded_cache_keeps_every_model_without_its_old_paths(open_client):
    with open_client(cache_memory="5MiB") as client:
        paths = [register(client, name, sampler={"particles": 1024}) for name in "abcd"]
        for path in paths:
            load(client, path, simulate(600))
        assert len(client.app.state.runtime.service.fits._cache) == 4
        assert post_each(client, paths[0], [0.5, -20]) == post_each(client, paths[3], [0.5, -20])


@pytest.mark.one_database
def test_rows_are_flushed_before_they_are_acknowledged(client, paused, monkeypatch):
    path, flushes = register(client), []
    monkeypatch.setattr(sqlite.os, "fsync", flushes.append)
    load(client, path, [1])  # the job's own commit covers its rows
    assert not flushes
    with paused():
        ok(client.post(f"{path}/observations?wait=0", json={"value": 1}), 202)
        assert len(flushes) == 1
        body = {"observations": [{"model": "m", "value": 1}]}
        ok(client.post("/v1/observations?wait=0", json=body), 202)
        assert len(flushes) == 2


def close(client, names, wait=60):
    body = {"observations": [{"model": name, "value": -9} for name in names]}
    return client.post(f"/v1/observations?wait={wait}", json=body).json()


def test_a_close_shares_transactions_and_one_fault_spoils_no_other(open_client, monkeypatch):
    sizes, store, of_rows = [], embedded.store, telling.of_rows

    def failing(service, connection, model, *rest):
        return 1 / 0 if model.id == "c" else of_rows(service, connection, model, *rest)

    with open_client(threads=1) as client:
        for name in "abcdef":
            load(client, register(client, name), RETURNS[:5])
        monkeypatch.setattr(embedded, "_SECONDS_A_GROUP", 1000)
        monkeypatch.setattr(embedded, "store", lambda s, us: sizes.append(len(us)) or store(s, us))
        monkeypatch.setattr(telling, "of_rows", failing)
        answer = close(client, "abcdef")
        assert [item["status"] for item in answer["items"]] == [200, 200, 409, 200, 200, 200]
        assert sizes == [6]
        breaches = ok(client.get("/v1/events?type=breach"))["items"]
        assert [event["model"] for event in breaches if event["t"] == 6] == [*"abdef"]


@pytest.mark.one_database
def test_a_slow_model_does_not_hold_back_those_done_before_it(open_client, monkeypatch):
    step, released = SeriesFit._step, []

    def slow(fit, data, on_stage):
        if fit.model.name == "b":
            eventually(lambda: on_stage(1, 0.5) or released)
        return step(fit, data, on_stage)

    monkeypatch.setattr(SeriesFit, "_step", slow)
    with open_client(threads=1) as client:
        first, _ = (register(client, name) for name in "ab")
        close(client, "ab", wait=0)
        assert client.get(f"{first}/jobs/1?wait=20").status_code == 200
        released.append(True)
