"""The list of every model's risk, and the overview's one snapshot."""

import pytest

from tempervol.service.analysis import overview
from tests.helpers import day, load, ok, refused, register, simulate


def ids(client, query):
    return [item["id"] for item in ok(client.get(f"/v1/risk?{query}"))["items"]]


def test_it_is_searched_sorted_and_paged(client):
    returns, small = simulate(12), {"sampler": {"particles": 32}}
    load(client, register(client, "calm_1", **small), returns, 0)
    load(client, register(client, "Wild", unit="decimal", **small), [*returns / 50, -0.5], 0)
    register(client, "empty", **small)
    assert ids(client, "") == ["calm_1", "empty", "Wild"]
    assert ids(client, "sort=var") == ["calm_1", "Wild", "empty"]
    for sort in ("var", "es", "volatility", "time", "observations"):
        assert ids(client, f"sort={sort}&descending=true") == ["Wild", "calm_1", "empty"]
    assert len(ids(client, "sort=verdict")) == 3
    assert (ids(client, "search=wI"), ids(client, "search=_")) == (["Wild"], ["calm_1"])
    refused(client.get("/v1/risk?search=%00"), 422)

    for query in ("", "level=0.9&horizon=3", "side=short"):
        first = ok(client.get(f"/v1/risk?limit=2&{query}"))
        (wild,), own = (
            ok(client.get(first["next"]))["items"],
            ok(client.get(f"/v1/models/Wild/var?{query}")),
        )
        assert (first["total"], first["items"][1]["var"]) == (3, None)
        for name in ("var", "es", "volatility", "loss_fraction"):
            assert wild[name] == pytest.approx(own[name], rel=1e-12)
    assert wild["recent_breaches"] == ok(client.get("/v1/models/Wild/backtest"))["breaches"]
    assert (wild["last_breach"], wild["verdict"]) == ({"t": 13, "time": day(12)}, "untested")


def test_a_row_that_arrives_meanwhile_is_in_no_part_of_the_overview(client, monkeypatch):
    path, plain = register(client, sampler={"particles": 32}), overview.backtest
    load(client, path, simulate(12))
    ok(client.put(f"{path}/books/desk", json={"positions": {"m": {"value": 1}}}))

    def after_a_post(*arguments):
        load(client, path, [-3.0])
        return plain(*arguments)

    monkeypatch.setattr(overview, "backtest", after_a_post)
    whole = ok(client.get(f"{path}/overview?level=0.9"))
    parts = whole["model"], whole["backtest"], whole["risk"], whole["book"]["risk"]
    assert {part["as_of"]["t"] for part in parts} == {whole["rows"]["t"][-1]} == {12}
    assert ok(client.get(path))["observations"] == 13
    assert whole["rows"]["var"][-1] == pytest.approx(
        ok(client.get(f"{path}/var?level=0.9&as_of=11"))["var"], rel=1e-4
    )
