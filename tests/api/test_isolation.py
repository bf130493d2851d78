"""One request, job or fault leaves the others alone."""

import asyncio
import gc
import json
import sqlite3
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace

import pytest

from tempervol.api.layers import admission
from tempervol.engine.kernels import threads
from tempervol.engine.models.series import SeriesFit, SeriesModel
from tempervol.jobs import lanes
from tempervol.service.analysis import record
from tempervol.service.schemas import rows as row_schemas
from tests.helpers import (
    eventually,
    load,
    ok,
    refused,
    register,
    rows,
    simulate,
    simulate_panel,
    sql,
)

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize("many", [False, True])
def test_a_waiting_post_never_gets_another_models_results(open_client, paused, many):
    url = "/v1/observations" if many else "/v1/models/m/observations"
    body = {"observations": [{"value": 1, **({"model": "m"} if many else {})}]}
    with open_client() as client, ThreadPoolExecutor() as pool:
        path, other = register(client), register(client, "other")
        load(client, other, [7])
        with paused():
            waiting = pool.submit(client.post, f"{url}?wait=60", json=body)
            eventually(lambda: ok(client.get(path))["pending"])
            with client.app.state.runtime.service.database.writing() as connection:
                connection.exec_driver_sql("DELETE FROM models WHERE id = 'm'")
                connection.exec_driver_sql("UPDATE models SET id = 'm'")  # as if between two looks
            answer = waiting.result().json()
    answer = answer["items"][0] if many else answer
    assert answer["status"] == 404
    assert "deleted" in answer["detail"]


def test_a_database_error_is_not_blamed_on_the_row(client, database_url, caplog):
    path = register(client)
    load(client, path, [1])
    sql(database_url, "CREATE UNIQUE INDEX planted ON jobs (status)")  # so no second can be done
    job = client.post(f"{path}/observations?wait=0", json={"value": 2}).headers["location"]
    eventually(lambda: "an update waits" in caplog.text)
    assert ok(client.get(path))["status"] == "updating"
    sql(database_url, "DROP INDEX planted")
    assert ok(client.get(f"{job}?wait=60"))["observations"] == 2


@pytest.fixture
def endless(monkeypatch):
    """Work on a return of 13 stays in one call of a kernel. Gives the threads that are in it."""
    inside, fit, step = set(), SeriesModel._fit, SeriesFit._step

    def spin(data):
        if data.returns[-1] == 13:
            inside.add(me := threading.get_ident())
            try:
                threads.launch(lambda *_: threading.Event().wait(0.01), 10**4, 10**12)
            finally:
                inside.discard(me)

    monkeypatch.setattr(SeriesModel, "_fit", lambda m, d, s: spin(d) or fit(m, d, s))
    monkeypatch.setattr(SeriesFit, "_step", lambda f, d, s: spin(d) or step(f, d, s))
    return inside


def post_endless(client, name, count):
    body = {
        "observations": rows([*simulate(count)[1:], 13]),
        "mode": "batch" if count > 1 else "auto",
    }
    ok(client.post(f"{register(client, name)}/observations?wait=0", json=body), 202)


@pytest.mark.one_database
def test_a_job_stops_within_a_stage(open_client, endless):
    with open_client() as client:
        for name, url in (("a", ""), ("b", "/jobs/1"), ("c", None)):
            post_endless(client, name, 30)
            eventually(lambda: endless)
            if url is not None:
                assert client.delete(f"/v1/models/{name}{url}").is_success
                eventually(lambda: not endless, 30)
    assert not endless


@pytest.mark.one_database
@pytest.mark.parametrize("count", [1, 30], ids=["updates", "fits"])
def test_long_jobs_give_way_to_short_ones(open_client, endless, monkeypatch, count):
    for lane, rule in lanes.RULES.items():
        monkeypatch.setitem(lanes.RULES, lane, replace(rule, seconds=0))
    with open_client(threads=None) as client:
        for name in "abcdefgh":
            post_endless(client, name, count)
        eventually(lambda: len(endless) >= 2)
        runner = client.app.state.runtime.runner
        eventually(lambda: not any(runner._slots._busy[lane] for lane in ("updates", "fits")))
        for lane, rule in lanes.RULES.items():
            monkeypatch.setitem(lanes.RULES, lane, replace(rule, seconds=60))
        assert load(client, register(client, "short"), simulate(count))["observations"] == count
        assert 2 <= len(endless) <= 4


def test_a_server_takes_over_from_one_that_has_gone(open_client, paused):
    with open_client(worker_timeout=1) as survivor:
        with paused(), open_client() as gone:
            accepted = gone.post(f"{register(gone)}/observations?wait=0", json={"value": 1})
        assert ok(survivor.get(accepted.headers["location"] + "?wait=60"))["observations"] == 1


@pytest.mark.one_database
def test_the_queue_holds_a_model_once(postgres_url, open_client):
    with open_client(database_url=postgres_url, executor="queue") as client:
        path = register(client)
        for value in range(5):
            ok(client.post(f"{path}/observations?wait=0", json={"value": value}), 202)
        assert sql(postgres_url, "SELECT count(*) FROM procrastinate_jobs") == [(1,)]


@pytest.mark.one_database
def test_writers_wait_for_a_locked_file_side_by_side_and_reads_go_on(open_client, tmp_path):
    file = tmp_path / "locked.db"
    with open_client(database_url=f"sqlite:///{file}?timeout=3") as client:
        path = register(client)
        with closing(sqlite3.connect(file)) as other, ThreadPoolExecutor(48) as pool:
            other.execute("BEGIN EXCLUSIVE")
            post = {"url": f"{path}/observations", "json": {"value": 1}}
            posts = [pool.submit(client.post, **post) for _ in range(48)]
            queued = client.app.state.runtime.service.database._queued
            eventually(lambda: len(queued) == 47, 30)
            ok(client.get(path))
            assert not any(each.done() for each in posts)
            assert not wait(posts, 60).not_done  # one after another, they would take 144 s
        assert {each.result().status_code for each in posts} == {503}


@pytest.mark.one_database
def test_heavy_reads_take_turns_and_light_ones_pass(client, monkeypatch):
    path, inside, release, listed = register(client), [], threading.Event(), record.rows
    load(client, path, [1, -1])
    monkeypatch.setattr(
        record, "rows", lambda *a: inside.append(1) or (release.wait(60) and listed(*a))
    )
    with ThreadPoolExecutor(8) as pool:
        reads = [pool.submit(client.get, f"{path}/observations") for _ in range(8)]
        eventually(lambda: len(inside) >= admission.HEAVY_READS)
        ok(client.get(f"{path}/var"))
        load(client, path, [0.5])
        monkeypatch.setattr(admission, "_SECONDS", 0.1)
        refused(client.get(f"{path}/var?horizon=10"), 429)
        assert len(inside) == admission.HEAVY_READS
        release.set()
    assert all(ok(read.result())["items"] for read in reads)


def keys(count):
    return {f"k{place}": 0 for place in range(count)}


@pytest.mark.one_database
@pytest.mark.parametrize(
    ("route", "body", "status", "named"),
    [
        ("", lambda: keys(60_000), 413, "50,000 values"),
        ("/m/observations", lambda: keys(60_000), 422, "100 fields"),
        ("/m/observations", lambda: {"values": keys(60_000)}, 413, "50,000 values"),
        ("/m/what-if", lambda: {"observations": [keys(9)] * 9000}, 422, "And 4 more"),
        ("/m/observations", lambda: {"observations": [{"value": "1"}] * 20_000}, 422, "[0].value"),
        ("/import", lambda: {"observations": [{"t": "x", "time": None}] * 20_000}, 422, "[0].t"),
    ],
)
def test_a_large_body_is_refused_at_its_first_fault(client, route, body, status, named):
    register(client)
    detail = refused(client.post(f"/v1/models{route}", json=body()), status)
    assert named in detail
    assert "[1]" not in detail


@pytest.mark.one_database
def test_many_rows_are_not_checked_on_the_event_loop(client, paused, monkeypatch):
    on_the_loop, instant_of = [], row_schemas.instant_of

    def noting(time):
        on_the_loop.append(asyncio._get_running_loop() is not None)
        return instant_of(time)

    monkeypatch.setattr(row_schemas, "instant_of", noting)
    path, posted = register(client), rows(simulate(3000), 0)
    addressed = {"observations": [{**row, "model": "m"} for row in posted]}
    with paused():
        ok(client.post(f"{path}/observations?wait=0", json={"observations": posted}), 202)
        assert ok(client.post("/v1/observations?wait=0", json=addressed), 202)["pending"] == 1
    assert on_the_loop == [False] * 6000
    twice = json.dumps({"observations": posted}).replace('"value"', '"value": 1, "value"', 1)
    assert "repeated" in refused(
        client.post(f"{path}/observations", content=twice, headers=JSON), 422
    )


@pytest.mark.one_database
def test_the_cache_counts_a_panels_scenarios(open_client):
    names, limit = [*"abcdef"], 4 * 2**20
    body = {
        "observations": [
            {"values": dict(zip(names, row, strict=True))} for row in simulate_panel(3)
        ]
    }
    with open_client() as client:
        settings = {"kind": "factor_sv", "series": names, "sampler": {"particles": 16}}
        paths = [register(client, f"p{number}", **settings) for number in range(12)]
        for path in paths:
            ok(client.post(f"{path}/observations?wait=600", json={**body, "mode": "batch"}))
    with open_client(cache_memory=limit) as client:
        ok(client.get(f"{paths[0]}/var"))
        tracemalloc.start()
        for path in paths:
            ok(client.get(f"{path}/var"))
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert limit / 4 < held < limit
