"""SIGKILL at random moments, while clients post and retry. KILLS=100 runs the long version."""

import os
import random
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx

from tests.helpers import day, everything, load, ok, register, simulate
from tests.support.server import Server, Worker, together

KILLS = int(os.environ.get("KILLS", 2))
BATCH, RETURNS = 60, simulate(100_000).round(5).tolist()
RETURNS[BATCH::40] = [(-1) ** k * 8.0 for k in range(len(RETURNS[BATCH::40]))]
RETURNS[BATCH + 1] = -20.0


def post_until(done, client, name):
    """Each row is sent until it is acknowledged. One model has times, the other keys."""
    t = BATCH
    while not done.is_set() or t == BATCH:
        timed, size = name == "timed", 1 + 2 * (t % 5 == 0)
        rows = [
            {"value": RETURNS[k], "time": day(k) if timed else None} for k in range(t, t + size)
        ]
        while True:
            with suppress(httpx.TransportError):
                response = client.post(
                    f"/v1/models/{name}/observations?wait={0 if t % 3 == 0 else 0.5}",
                    json={"observations": rows},
                    headers={} if timed else {"Idempotency-Key": f"row-{t}"},
                )
                assert response.status_code in (200, 202), response.text
                break
            time.sleep(0.05)
        t += size
        time.sleep(0.03)
    return t


def disturb(server, *workers):
    rng, done, client, names = (
        random.Random(1),
        threading.Event(),
        server.client,
        ("timed", "keyed"),
    )
    with together(server, *workers), ThreadPoolExecutor() as pool:
        for name in names:
            load(client, register(client, name), RETURNS[:BATCH], start(name), "batch")
        ok(client.put("/v1/models/timed/books/short", json=book_of("timed")))
        reading = pool.submit(follow_until, done, client)
        posting = [pool.submit(post_until, done, client, name) for name in names]
        try:
            for kill in range(KILLS):
                time.sleep(rng.uniform(0.05, 0.6))
                victim = (server, *workers)[kill % (1 + len(workers))]
                victim.kill()
                victim.start()
        finally:
            done.set()
        for name, acknowledged in zip(names, posting, strict=True):
            path, twin, count = (
                f"/v1/models/{name}",
                register(client, f"{name}2"),
                acknowledged.result(),
            )
            load(client, twin, RETURNS[:BATCH], start(name), "batch")
            if name == "timed":
                ok(client.put(f"{twin}/books/short", json=book_of("timed2")))
            load(client, twin, [*RETURNS[BATCH:count], 0.5], start(name, BATCH))
            load(client, path, [0.5], start(name, count))
            assert ok(client.get(path))["observations"] == count + 1
            assert everything(client, path) == everything(client, twin)
            assert told(client, name) == told(client, f"{name}2") != []
        tests = [
            ok(client.get(f"/v1/models/{n}/books/short/backtest")) for n in ("timed", "timed2")
        ]
        assert tests[0] == tests[1]
        assert (
            tests[0]["breaches"] == sum(book == "short" for *_, book in told(client, "timed")) > 0
        )
        feed, seen = ok(client.get("/v1/events?limit=10000"))["items"], reading.result()
        assert [event["id"] for event in feed] == [*range(1, len(feed) + 1)]
        assert seen == feed[: len(seen)]
        counted = re.findall(r"^tempervol_events_total\S+ (\S+)", client.get("/metrics").text, re.M)
        assert sum(map(float, counted)) == len(feed)


def follow_until(done, client):
    seen, last = [], 0
    while not done.is_set():
        try:
            batch = ok(client.get(f"/v1/events?after={last}&wait=1"))
            seen, last = seen + batch["items"], batch["last"]
        except httpx.TransportError:
            time.sleep(0.05)
    return seen


def book_of(name):
    return {"positions": {name: {"value": -1000}}}


def told(client, name):
    """The events of rows. When a verdict is renewed depends on how the rows were posted."""
    found = ok(client.get(f"/v1/events?model={name}&type=breach&type=outlier&limit=10000"))
    return [
        (event["t"], event["type"], event.get("loss"), event["book"]) for event in found["items"]
    ]


def start(name, first=0):
    return first if name == "timed" else None


def test_the_embedded_service(tmp_path, database_url):
    disturb(Server(tmp_path, TEMPERVOL_DATABASE_URL=database_url))


def test_the_api_and_a_worker(tmp_path, queue_settings):
    disturb(Server(tmp_path, **queue_settings), Worker(tmp_path, **queue_settings))
