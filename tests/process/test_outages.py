"""The database goes away, or fills its disk."""

import sqlite3
from contextlib import closing, suppress

from tests.helpers import (
    day,
    eventually,
    everything,
    load,
    ok,
    refused,
    register,
    register_slow,
    rows,
    simulate,
)
from tests.support.postgres import Postgres
from tests.support.server import Server, Worker, together

RETURNS = simulate(5000).tolist()


def ends_as_if_undisturbed(client, path, count, like=register):
    twin = like(client, "twin")
    load(client, twin, RETURNS[: count + 1], 0, "sequential")
    assert load(client, path, RETURNS[count : count + 1], count)["observations"] == count + 1
    assert everything(client, path) == everything(client, twin)


def test_the_api_and_its_worker_outlast_a_crash_of_the_database(tmp_path, postgres_folder):
    with Postgres(postgres_folder) as postgres:
        settings = {
            "TEMPERVOL_DATABASE_URL": postgres.url.replace("@", ":a-secret@"),
            "TEMPERVOL_EXECUTOR": "queue",
            "TEMPERVOL_WORKER_TIMEOUT": "2",
        }
        server, worker = Server(tmp_path, **settings), Worker(tmp_path, **settings)
        with together(server, worker):
            client = server.client
            path, body = register_slow(client), {"observations": rows(RETURNS[:190], 0)}
            job = client.post(f"{path}/observations?wait=0", json=body).headers["location"]
            eventually(lambda: ok(client.get(job), 202)["status"] == "running")
            postgres.crash()
            for response in (client.get("/readyz"), client.post(f"{path}/observations", json=body)):
                refused(response, 503)
                assert int(response.headers["retry-after"]) > 0
            ok(client.get("/healthz"))
            eventually(lambda: "unavailable" in worker.log.read_text())
            postgres.start()
            ends_as_if_undisturbed(client, path, 190, register_slow)
        assert "a-secret" not in server.log.read_text() + worker.log.read_text()


def test_the_api_outlasts_another_program_that_locks_sqlite(tmp_path):
    file = tmp_path / "locked.db"
    with Server(tmp_path, TEMPERVOL_DATABASE_URL=f"sqlite:///{file}?timeout=0.2") as server:
        client, path = server.client, register(server.client)
        load(client, path, RETURNS[:5], 0)
        with closing(sqlite3.connect(file)) as other:
            other.execute("BEGIN EXCLUSIVE")
            response = client.post(f"{path}/observations", json={"time": day(5), "value": 9.0})
            refused(response, 503)
            assert int(response.headers["retry-after"]) > 0
            assert ok(client.get(f"{path}/var"))["as_of"]["t"] == 5
        ends_as_if_undisturbed(client, path, 5)


def post_until_full(client, disk):
    """Returns the model's path, and how many rows were acknowledged."""
    path = register(client)
    load(client, path, RETURNS[:5], 0)
    with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
        while True:
            ballast.write(bytes(2**20))
    for t in range(5, len(RETURNS)):
        row = {"time": day(t), "value": RETURNS[t]}
        response = client.post(f"{path}/observations?wait=0", json=row)
        if response.is_error:
            refused(response, 503)
            (disk / "ballast").unlink()
            return path, t
    raise AssertionError("the disk never filled")


def test_a_full_disk_under_sqlite(tmp_path, small_disk):
    with Server(tmp_path, TEMPERVOL_DATABASE_URL=f"sqlite:///{small_disk}/full.db") as server:
        ends_as_if_undisturbed(server.client, *post_until_full(server.client, small_disk))


def test_a_full_disk_under_postgres(tmp_path, postgres_folder, small_disk):
    with (
        Postgres(small_disk) as postgres,
        Server(tmp_path, TEMPERVOL_DATABASE_URL=postgres.url) as server,
    ):
        ends_as_if_undisturbed(server.client, *post_until_full(server.client, small_disk))
