import json
import tracemalloc

import numpy as np
import pytest

from tempervol.service import documents
from tempervol.service.lifecycle import restoring, transfer
from tempervol.store import observations
from tests.helpers import day, everything, load, ok, refused, register, simulate, simulate_panel


def test_a_model_moves_from_sqlite_with_its_results_and_its_past(client, open_client, tmp_path):
    prices = (100 * np.exp(np.cumsum(simulate(40)) / 100)).tolist()
    retry = {"json": {"time": day(40), "value": None}, "headers": {"Idempotency-Key": "last"}}
    with open_client(database_url=f"sqlite:///{tmp_path}/old.db") as old:
        path = register(old, "BRK.B", input="prices", seed=None, prior={"phi": {"a": 30, "b": 2}})
        load(old, path, prices[:30], 0, "batch")
        load(old, path, prices[30:], 30)
        ok(old.put(f"{path}/observations/35", json={"value": 101}))
        book = {"positions": {"BRK.B": {"quantity": 10}}}
        assert old.put(f"{path}/books/desk", json=book).is_success
        first = ok(old.post(f"{path}/observations", **retry))
        document = ok(old.get(f"{path}/export"))

        assert ok(client.post("/v1/models/import", json=document))["observations"] == 40
        assert ok(client.get(f"{path}/export")) == document
        assert ok(client.post(f"{path}/observations", **retry))["results"] == first["results"]
        assert load(client, path, [102], 41) == load(old, path, [102], 41)
        assert everything(client, path) == everything(old, path)
        assert ok(client.get(f"{path}/books/desk")) == ok(old.get(f"{path}/books/desk"))
    assert "taken" in refused(client.post("/v1/models/import", json=document), 409)


def test_events_move_with_their_model_and_are_not_told_again(client, monkeypatch):
    monkeypatch.setattr(observations, "rows_a_page", lambda _: 7)
    path = register(client, sampler={"particles": 32})
    assert client.put(f"{path}/books/desk", json={"positions": {"m": {"value": 100}}}).is_success
    load(client, path, [*simulate(120), -12], 0)
    ok(client.put(f"{path}/observations/101", json={"value": 0.1}))
    text = json.dumps(ok(client.get(f"{path}/export")), sort_keys=True, indent=1)
    headers = {"Content-Type": "application/json"}
    ok(client.post("/v1/models/import?id=copy&wait=600", content=text, headers=headers))
    for each in (path, "/v1/models/copy"):
        ok(client.put(f"{each}/observations/120", json={"value": 0.1}))
    old, new = (ok(client.get(f"/v1/events?model={name}"))["items"] for name in ("m", "copy"))
    assert {event["type"] for event in old} == {"breach", "outlier", "verdict", "correction"}
    own = dict.fromkeys(("id", "model", "imported", "recorded_at"))
    assert [event | own for event in new] == [event | own for event in old]
    assert [event["imported"] for event in new] == [True] * (len(old) - 1) + [False]
    assert (
        ok(client.get("/v1/models/copy/export"))["superseded"][:21]
        == json.loads(text)["superseded"]
    )


@pytest.mark.one_database
def test_a_long_document_goes_in_and_out_in_bounded_memory(client, monkeypatch, tmp_path):
    monkeypatch.setattr(documents, "LARGEST_PIECE", 2**14)
    monkeypatch.setattr(restoring, "IN_MEMORY", 2**14)
    monkeypatch.setattr(observations, "rows_a_page", lambda _: 10)
    path = register(client, sampler={"particles": 16})
    load(client, path, [1, -1])
    document, file = ok(client.get(f"{path}/export")), tmp_path / "model.json"
    document["observations"] = [{**document["observations"][1], "t": t} for t in range(1, 3001)]
    file.write_text(json.dumps(document))
    service = client.app.state.runtime.service
    tracemalloc.start()
    with file.open("rb") as source, (tmp_path / "again.json").open("wb") as target:
        restoring.restore(service, source, "long")
        transfer.export(service, "long", target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < file.stat().st_size / 2
    again = json.loads((tmp_path / "again.json").read_text())
    assert again["observations"] == document["observations"]


@pytest.mark.one_database
def test_only_the_disk_limits_an_import(client):
    document = client.get(f"{register(client)}/export").content
    headers = {"Content-Type": "application/json"}
    padded = iter([document[:-1], *[b" " * 2**20] * 201, b"}"])
    ok(client.post("/v1/models/import?id=copy", content=padded, headers=headers))
    vast = {**headers, "Content-Length": str(10**18)}
    assert "TMPDIR" in refused(client.post("/v1/models/import", content=b"{", headers=vast), 413)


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
