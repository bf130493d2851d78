"""The desk's close on PostgreSQL, with one worker and with two: 500 `sv` models of 1000 days."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.desk import MODELS, close, reads_during_a_fit
from benchmarks.report import figure
from benchmarks.scaling import yardstick
from benchmarks.service import timed
from tempervol.engine.arrays import Floats
from tests.support.postgres import Postgres, find_tools
from tests.support.reference import industries
from tests.support.server import Server, Worker, together

DAYS, CLOSES = 1000, 5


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
    if not find_tools():
        print("PostgreSQL is not installed, so the workers are not measured.")
        return
    yardstick()
    with tempfile.TemporaryDirectory() as name, Postgres(Path(name)) as postgres:
        queued(Path(name), postgres.url, histories())
