import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tempervol.engine.models.series import SeriesFit
from tempervol.store import events
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.events import EventRecord
from tests.helpers import day, load, ok, refused, register, simulate, sql

CALM = [(-1) ** t * (0.4 + 0.1 * (t % 3)) for t in range(30)]


def feed(client, query=""):
    return ok(client.get(f"/v1/events?{query}"))["items"]


def told(client, query=""):
    return [(event["type"], event["t"]) for event in feed(client, query)]


def calm(client, name="m"):
    path = register(client, name, sampler={"particles": 32})
    load(client, path, CALM, 0, "batch")
    return path


def test_a_breach_is_flagged_told_and_counted(client):
    path = calm(client)
    quiet, fall = load(client, path, [0.1, -9], 30)["results"]
    assert (quiet["breach"], fall["breach"]) == (False, True)
    breach, outlier = feed(client)
    expected = {"id": 1, "type": "breach", "model": "m", "t": 32, "time": day(31), "loss": 9}
    assert {**expected, "var": fall["forecast"]["var"], "book": None}.items() <= breach.items()
    assert (outlier["id"], outlier["tail_probability"]) == (2, fall["tail_probability"])
    assert ok(client.get(f"{path}/backtest"))["breached"] == [32]
    load(client, path, [-9], 31)  # sent again
    assert len(feed(client)) == 2
    assert 'tempervol_events_total{type="breach"} 1.0' in client.get("/metrics").text


def test_a_short_book_is_breached_by_a_rise(client):
    path = calm(client)
    book = {"currency": "USD", "positions": {"m": {"value": -1000}}}
    assert client.put(f"{path}/books/desk", json=book).is_success
    load(client, path, [0.1, 9], 30)
    ok(client.put(f"{path}/observations/31", json={"value": 0.2}))
    (breach,) = feed(client, "type=breach")
    tested = ok(client.get(f"{path}/books/desk/backtest"))["rows"][-1]
    assert (breach["book"], breach["t"], breach["currency"]) == ("desk", 32, "USD")
    assert breach["loss"] == -tested["pnl"] > breach["var"] > 0


def test_pages_filters_and_ids_that_outlive_their_model(client):
    for name in "ab":
        load(client, calm(client, name), [-9], 30)
    first = ok(client.get("/v1/events?limit=1&type=breach&type=failure"))
    second = ok(client.get(first["next"]))
    assert [(page["items"][0]["id"], page["last"]) for page in (first, second)] == [(1, 1), (3, 4)]
    assert second["next"] is None
    assert [event["id"] for event in feed(client, "model=b&order=newest")] == [4, 3]
    client.delete("/v1/models/b")
    load(client, calm(client, "b"), [-9], 30)
    assert [event["id"] for event in feed(client, "after=1")] == [2, 5, 6]
    refused(client.get("/v1/events?model=absent"), 404)


def test_a_long_poll_ends_with_the_next_event(client):
    path = calm(client)
    assert ok(client.get("/v1/events?wait=0.05")) == {"items": [], "next": None, "last": 0}
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(told, client, "wait=600")
        load(client, path, [0.1], 30)
        assert not waiting.done()
        load(client, path, [-9], 31)
        assert waiting.result(60)[0] == ("breach", 32)


def test_corrections_tell_only_what_is_new(client):
    path = calm(client)
    load(client, path, [0.1, -9], 30)

    def after(method, url, value=None):
        last = ok(client.get("/v1/events"))["last"]
        body = None if value is None else {"value": value}
        ok(client.request(method, f"{path}/{url}", json=body))
        return told(client, f"after={last}&type=breach&type=correction")

    assert after("PUT", "observations/31", 0.2) == [("correction", 31)]
    assert after("PUT", "observations/31", 0.2) == []
    assert after("PUT", "observations/32", 0.3) == [("correction", 32)]
    assert after("PUT", "observations/32", -8) == [("correction", 32), ("breach", 32)]
    assert after("DELETE", "observations?after=31") == [("correction", 32)]
    load(client, path, [-7], 31)
    assert told(client, "type=breach") == [("breach", 32)] * 3


def test_a_rebuild_tells_nothing_again(open_client, database_url):
    with open_client() as client:
        load(client, path := calm(client), [-9], 30)
        before = feed(client)
    sql(database_url, "DELETE FROM cloud_parts")
    with open_client() as client:
        ok(client.get(f"{path}/volatility"))
        assert feed(client) == before


def test_a_result_is_never_stored_without_its_event(client, monkeypatch):
    path, add, faults = calm(client), events.add, [DatabaseUnavailableError("planted")]

    def failing_once(connection, key, records):
        add(connection, key, records)
        if faults:
            raise faults.pop()

    monkeypatch.setattr(events, "add", failing_once)
    assert load(client, path, [-9], 30)["results"][0]["breach"]
    assert not faults
    assert [(event["id"], event["t"]) for event in feed(client)] == [(1, 31), (2, 31)]


def test_a_later_id_is_never_seen_before_an_earlier_one(client):
    database = client.app.state.runtime.service.database
    release, added = threading.Event(), threading.Event()
    for name in "ab":
        register(client, name)

    def write(key, hold):
        with database.writing() as connection:
            events.add(connection, key, [EventRecord("failure", key, None, "", {"detail": ""})])
            added.set()
            assert not hold or release.wait(60)

    with ThreadPoolExecutor() as pool:
        slow = pool.submit(write, 1, True)
        assert added.wait(60)
        quick = pool.submit(write, 2, False)
        seen = feed(client, "wait=0.3")
        release.set()
        slow.result(), quick.result()
    assert seen == []
    assert [(event["id"], event["model"]) for event in feed(client)] == [(1, "a"), (2, "b")]


@pytest.mark.parametrize(
    ("error", "advice"), [(FloatingPointError, "Correct the row"), (MemoryError, "not at fault")]
)
def test_a_failure_is_told_once(open_client, monkeypatch, error, advice):
    def failing(*_):
        raise error("planted")

    monkeypatch.setattr(SeriesFit, "_step", failing)
    with open_client() as client:
        url, row = f"{calm(client)}/observations", {"time": day(30), "value": 1}
        assert advice in refused(client.post(url, json=row), 409)
    with open_client() as client:
        assert not feed(client, "after=1&wait=0.3")
        assert [(event["type"], event["time"]) for event in feed(client)] == [("failure", day(30))]


def test_the_kept_verdict_is_the_dashboards_and_each_change_is_told(client):
    path = register(client, sampler={"particles": 32})
    load(client, path, simulate(130), 0, "sequential")
    grades = [ok(client.get(f"{path}/overview"))["verdict"]["grade"]]
    for step in range(8):
        load(client, path, [-6 * 1.8**step], 130 + step)
        grades.append(ok(client.get(f"{path}/overview"))["verdict"]["grade"])
        assert feed(client, "type=verdict")[-1]["verdict"] == grades[-1]
    changes = [(event["previous"], event["verdict"]) for event in feed(client, "type=verdict")]
    assert changes == [
        (a, b) for a, b in zip(["untested", *grades], grades, strict=False) if a != b
    ]
    assert grades[-1] == "unreliable" != grades[0]
