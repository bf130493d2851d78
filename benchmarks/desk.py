"""A risk desk's close: 500 models of 1000 days, on SQLite and on PostgreSQL with workers."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import figure, seconds
from benchmarks.service import timed
from tempervol.engine.arrays import Floats
from tests.support.postgres import Postgres, find_tools
from tests.support.reference import industries
from tests.support.server import Server, Worker, together

MODELS, DAYS, CLOSES = 500, 1000, 5


def histories() -> Floats:
    """Shaped (models, days): each industry, from several starting days."""
    series = [*industries().values()]
    starts = ((series[k % 30], 100 * (k // 30)) for k in range(MODELS))
    return np.array([returns[start : start + DAYS + 20] for returns, start in starts])


def load(server: Server, returns: Floats) -> None:
    for k, history in enumerate(returns[:, :DAYS].tolist()):
        timed(server, "POST", "/v1/models", {"id": f"m{k}", "unit": "percent", "seed": k})
        body = {"observations": [{"value": value} for value in history]}
        server.client.post(f"/v1/models/m{k}/observations?wait=0", json=body).raise_for_status()
    while "tempervol_backlog_jobs 0.0" not in server.client.get("/metrics").text:
        time.sleep(1)


def close(server: Server, day: Floats) -> float:
    """The seconds that one call takes to post a row to every model."""
    rows = [{"model": f"m{k}", "value": value} for k, value in enumerate(day.tolist())]
    started = time.perf_counter()
    answer = server.client.post("/v1/observations?wait=600", json={"observations": rows}).json()
    assert answer["done"] == len(day), answer
    return time.perf_counter() - started


def closes(server: Server, days: Iterator[Floats]) -> float:
    return float(np.mean([close(server, next(days)) for _ in range(CLOSES)]))


def reads_during_a_fit(server: Server) -> float:
    """The p99 in milliseconds, while the 30 industries are fitted as a panel."""
    table = industries()
    panel = {"id": "panel", "kind": "factor_sv", "unit": "percent", "series": [*table]}
    rows = np.transpose([*table.values()])[:DAYS].tolist()
    body = {"observations": [{"values": dict(zip(table, row, strict=True))} for row in rows]}
    timed(server, "POST", "/v1/models", panel)
    job = server.client.post("/v1/models/panel/observations?wait=0", json=body).headers["location"]
    times: list[float] = []
    while server.client.get(job).status_code == 202:
        for _ in range(20):
            times.append(timed(server, "GET", f"/v1/models/m{len(times) % MODELS}/var"))
            time.sleep(0.01)
    return float(np.quantile(times, 0.99))


def embedded(folder: Path, returns: Floats) -> None:
    with Server(folder) as server:
        figure("SQLite: register and fit them all", seconds(lambda: load(server, returns)), "s")
        figure("SQLite: a close", closes(server, iter(returns.T[DAYS:])), "s", most=20)
        figure("SQLite: server's peak memory", server.peak_memory(), "MB", most=2000)
        figure("SQLite: database", (folder / "tempervol.db").stat().st_size / 1e6, "MB")
        figure("SQLite: reads during a fit, p99", reads_during_a_fit(server), "ms", most=100)


def queued(folder: Path, url: str, returns: Floats) -> None:
    """One and two workers take alternate days."""
    settings = {"TEMPERVOL_DATABASE_URL": url, "TEMPERVOL_EXECUTOR": "queue"}
    server, days = Server(folder, **settings), iter(returns.T[DAYS:])
    first, second = (Worker(folder, **settings, TEMPERVOL_THREADS="1") for _ in range(2))
    with together(server, first, second):
        load(server, returns)
        close(server, next(days))
        one, two = [], []
        for _ in range(CLOSES):
            two.append(close(server, next(days)))
            second.stop()
            one.append(close(server, next(days)))
            second.start()
        figure("PostgreSQL: a close with one worker", float(np.mean(one)), "s")
        figure("PostgreSQL: a close with two workers", float(np.mean(two)), "s", most=20)
        figure("PostgreSQL: two workers' throughput over one's", sum(one) / sum(two), least=1.7)
        figure("PostgreSQL: API's peak memory", server.peak_memory(), "MB", most=2000)
        figure("PostgreSQL: a worker's peak memory", first.peak_memory(), "MB", most=2000)
        figure("PostgreSQL: reads during a fit, p99", reads_during_a_fit(server), "ms", most=100)


def main() -> None:
    returns = histories()
    with tempfile.TemporaryDirectory() as name:
        embedded(Path(name), returns)
    if not find_tools():
        print("PostgreSQL is not installed, so the workers are not measured.")
        return
    with tempfile.TemporaryDirectory() as name, Postgres(Path(name)) as postgres:
        queued(Path(name), postgres.url, returns)
