import pytest

from tempervol.service.lifecycle import what_if
from tests.helpers import day, load, ok, refused, register, rows, simulate, simulate_panel, sql

pytestmark = pytest.mark.one_database
FEW = {"sampler": {"particles": 32}}


def stored(url):
    tables = "models", "observations", "jobs", "cloud_parts", "events"
    return [sql(url, f"SELECT * FROM {table} ORDER BY 1, 2") for table in tables]


def tried_and_posted(client, url, path, body):
    before = stored(url)
    tried = ok(client.post(f"{path}/what-if", json=body))
    assert stored(url) == before
    assert tried == ok(client.post(f"{path}/observations?wait=600", json=body))
    return tried


@pytest.mark.parametrize("settings", [{}, {"kind": "auto"}, {"input": "prices"}], ids=str)
def test_it_is_the_reply_of_the_real_post(client, database_url, settings):
    path, base = register(client, **FEW, **settings), 100 * ("input" in settings)
    values = (base + simulate(45)).tolist()
    for body in (
        {"observations": rows(values[:1], 0)},
        {"observations": rows(values[:40], 0), "mode": "batch" if base else "auto"},
        {"observations": rows([*values[38:44], None], 38)},
        {"time": day(3), "value": values[3]},
    ):
        tried_and_posted(client, database_url, path, body)
    fall = tried_and_posted(client, database_url, path, {"time": day(45), "value": base - 15})
    assert fall["results"][0]["breach"]


def test_a_panel(client, database_url):
    path = register(client, kind="factor_sv", series=["a", "b"], **FEW)
    panel = [{"values": {"a": a, "b": b}} for a, b, *_ in simulate_panel(6)]
    for body in ({"observations": panel[:5]}, panel[5]):
        assert tried_and_posted(client, database_url, path, body)["forecast"]["var"] > 0


def test_it_comes_after_rows_that_are_pending(client):
    path = register(client, **FEW)
    client.post(f"{path}/observations?wait=0", json={"observations": rows(simulate(60))})
    assert ok(client.post(f"{path}/what-if", json={"value": -5})) == load(client, path, [-5])


def test_it_refuses_what_a_post_would_and_what_takes_too_long(client, monkeypatch):
    path = register(client, **FEW)
    load(client, path, [1, -1], 0)
    url, many = f"{path}/what-if", {"observations": rows([1, -1] * 500 + [1], 2)}
    assert "differs" in refused(client.post(url, json={"time": day(0), "value": 2}), 409)
    assert "1000 rows" in refused(client.post(url, json=many), 422)
    monkeypatch.setattr(what_if, "_SECONDS", 0)
    assert "fewer rows" in refused(client.post(url, json={"time": day(2), "value": 2}), 422)
