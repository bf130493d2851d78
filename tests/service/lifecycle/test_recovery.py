"""Collapsed clouds: as they happen, and as an earlier release stored them."""

from dataclasses import replace

import pytest

from tempervol.engine.samplers.tuned import TunedVariant
from tempervol.store.array_format import decode, encode
from tests.helpers import eventually, everything, load, ok, register, simulate, sql

RETURNS = simulate(12).tolist()


@pytest.mark.one_database
def test_a_recovery_is_marked_and_counted(client, monkeypatch):
    update = TunedVariant.update

    def astray(variant, cloud, likelihood, *rest):
        result = update(variant, cloud, likelihood, *rest)
        ends = result.cloud.ends - 6e5 * (len(likelihood) == 9)
        return replace(result, cloud=replace(result.cloud, ends=ends))

    monkeypatch.setattr(TunedVariant, "update", astray)
    results = load(client, register(client), RETURNS)["results"]
    assert [row["t"] for row in results if row.get("recovered")] == [9]
    assert "tempervol_recoveries_total 1.0" in client.get("/metrics").text


@pytest.mark.parametrize("failed", [False, True])
def test_one_that_was_stored_collapsed_heals_unasked(open_client, database_url, paused, failed):
    with open_client() as client:
        path, twin = register(client), register(client, "twin")
        for each in (path, twin):
            load(client, each, RETURNS)
        load(client, twin, [0.5])
        if failed:
            with paused():
                ok(client.post(f"{path}/observations?wait=0", json={"value": 0.5}), 202)
        else:
            load(client, path, [0.5])
    own = "model_key = 1 AND name = 'head'"
    head = decode(bytes(sql(database_url, f"SELECT payload FROM cloud_parts WHERE {own}")[0][0]))
    del head["recoveries"]
    spoilt = encode({**head, "ends": head["ends"] - 6e5})
    sql(database_url, f"UPDATE cloud_parts SET payload = :spoilt WHERE {own}", spoilt=spoilt)
    wrong = """UPDATE observations SET result = '{"return": 1e9}' WHERE model_key = 1 AND t = 5"""
    sql(database_url, wrong)
    failure = "'the particle weights are not finite'" if failed else "NULL"
    sql(database_url, f"UPDATE models SET failure = {failure} WHERE id = 'm'")
    sql(database_url, "UPDATE models SET verdict = NULL")
    with open_client() as client:
        assert ok(client.get("/v1/events?model=m&type=correction&wait=60"))["items"]
        eventually(lambda: ok(client.get(path))["status"] == "ready")
        assert everything(client, path) == everything(client, twin)
        assert ok(client.get(f"{path}/audit?t=5"))["items"][0]["return"] == 1e9
        assert "tempervol_recoveries_total 1.0" in client.get("/metrics").text
        eventually(lambda: not sql(database_url, "SELECT id FROM models WHERE verdict IS NULL"))


@pytest.mark.parametrize("way", ["stored", "exported"])
def test_scores_that_only_a_collapsed_cloud_gives_are_recomputed(open_client, database_url, way):
    with open_client() as client:
        path = register(client)
        load(client, path, RETURNS)
        expected, document = everything(client, path), ok(client.get(f"{path}/export"))
        document["observations"][3]["log_predictive"] = 274080.4
        if way == "exported":
            client.delete(path)
            ok(client.post("/v1/models/import", json=document))
    if way == "stored":
        wrong = """UPDATE observations SET result = '{"log_predictive": 274080.4}' WHERE t = 4"""
        sql(database_url, wrong)
        sql(database_url, "UPDATE models SET verdict = NULL")
    with open_client() as client:
        assert len(ok(client.get("/v1/events?type=correction&wait=60"))["items"]) == 1
        eventually(lambda: ok(client.get(path))["status"] == "ready")
        assert everything(client, path) == expected
        assert ok(client.get(f"{path}/audit?t=4"))["items"][0]["log_predictive"] == 274080.4
