import numpy as np
import pytest

from tests.helpers import day, everything, load, ok, refused, register, simulate, simulate_panel


def test_a_model_moves_from_sqlite_with_its_results_and_its_past(client, open_client, tmp_path):
    prices = (100 * np.exp(np.cumsum(simulate(40)) / 100)).tolist()
    retry = {"json": {"time": day(40), "value": None}, "headers": {"Idempotency-Key": "last"}}
    with open_client(database_url=f"sqlite:///{tmp_path}/old.db") as old:
        path = register(old, "BRK.B", input="prices", seed=None, prior={"phi": {"a": 30, "b": 2}})
        load(old, path, prices[:30], 0, "batch")
        load(old, path, prices[30:], 30)
        ok(old.put(f"{path}/observations/35", json={"value": 101}))
        first = ok(old.post(f"{path}/observations", **retry))
        document = ok(old.get(f"{path}/export"))

        assert ok(client.post("/v1/models/import", json=document))["observations"] == 40
        assert ok(client.get(f"{path}/export")) == document
        assert ok(client.post(f"{path}/observations", **retry))["results"] == first["results"]
        assert load(client, path, [102], 41) == load(old, path, [102], 41)
        assert everything(client, path) == everything(old, path)
    assert "taken" in refused(client.post("/v1/models/import", json=document), 409)


def test_a_panel_and_an_empty_model_are_copied_under_new_ids(client):
    path = register(client, kind="factor_sv", series=["a", "b"], sampler={"particles": 16})
    ok(client.post("/v1/models/import?id=empty", json=ok(client.get(f"{path}/export"))))
    body = {"observations": [{"values": {"a": a, "b": b}} for a, b, *_ in simulate_panel(5)]}
    ok(client.post(f"{path}/observations?wait=600", json=body))
    ok(client.post("/v1/models/import?id=copy", json=ok(client.get(f"{path}/export"))))
    assert everything(client, "/v1/models/copy") == everything(client, path)
    assert ok(client.get("/v1/models/empty"))["status"] == "empty"


def test_results_are_kept_as_served_and_not_recomputed(client):
    path = register(client)
    load(client, path, [1, -1])
    document = ok(client.get(f"{path}/export"))
    document["observations"][1]["forecast"]["var"] = 123
    ok(client.post("/v1/models/import?id=copy", json=document))
    assert ok(client.get("/v1/models/copy/observations"))["items"][1]["forecast"]["var"] == 123


@pytest.mark.parametrize(
    ("spoil", "status", "named"),
    [
        (lambda d: d.update(version=2), 422, "version"),
        (lambda d: d.update(batch=4), 422, "batch"),
        (lambda d: d["observations"].pop(1), 422, "t must count"),
        (lambda d: d["observations"][1].update(stages=None), 422, "t=2"),
        (lambda d: d["observations"][1].update(time="soon"), 422, "t=2"),
        (lambda d: d["observations"][1].update(time=day(-5)), 409, "earlier"),
    ],
)
def test_a_spoilt_document_leaves_nothing_behind(client, spoil, status, named):
    path = register(client)
    load(client, path, [1, -1, 2], 0)
    document = ok(client.get(f"{path}/export"))
    spoil(document)
    assert named in refused(client.post("/v1/models/import?id=new", json=document), status)
    refused(client.get("/v1/models/new"), 404)
