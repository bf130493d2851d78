"""A risk desk's close on SQLite: 500 models of 1015 days each take a row, in one call."""

import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.report import figure, seconds
from benchmarks.scaling import compared, releases, yardstick
from benchmarks.service import load, timed
from tempervol.engine.arrays import Floats
from tests.support.reference import industries
from tests.support.server import Server

MODELS, FITTED, DAYS, CLOSES = 500, 10, 1015, 8  # one of the closes makes a checkpoint
LARGE_DESK = 50_000  # by extrapolation


def closing_days() -> Floats:
    """Shaped (closes + 1, models). A copy takes the next days of some industry, scaled to its own
    recent size, so that the copies of one model part ways."""
    table = np.array([*industries().values()])
    sizes, own = table[:, DAYS - 100 : DAYS].std(axis=1), np.arange(MODELS) % FITTED
    other = (own + np.arange(MODELS) // FITTED) % len(table)
    return np.asarray(table[other, DAYS : DAYS + CLOSES + 1].T * sizes[own] / sizes[other])


def fill(server: Server, kind: str) -> float:
    """Fit a few models, and copy them in the file. Returns the seconds that a fit takes."""
    histories = [returns[:DAYS] for returns in industries().values()]
    load(server, "m0", histories[0], kind=kind)
    taken = seconds(
        lambda: [load(server, f"m{k}", histories[k], kind=kind) for k in range(1, FITTED)]
    )
    server.stop()
    with closing(sqlite3.connect(server.folder / "tempervol.db")) as database:
        for k in range(FITTED, MODELS):
            with database:
                _copy(database, k % FITTED + 1, k + 1, f"m{k}")
    server.start()
    return taken / (FITTED - 1)


def _copy(database: sqlite3.Connection, source: int, key: int, name: str) -> None:
    own = {"key": ":key", "model_key": ":key", "id": ":name"}
    own["settings"] = "json_set(settings, '$.id', :name, '$.seed', :key)"
    for table in ("models", "observations", "jobs", "cloud_parts"):
        columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
        values = ", ".join(own.get(column, f'"{column}"') for column in columns)
        database.execute(
            f"INSERT INTO {table} SELECT {values} FROM {table} WHERE {columns[0]} = :source",
            {"source": source, "key": key, "name": name},
        )


def close(server: Server, day: Floats) -> float:
    """The seconds that one call takes to post a row to every model."""
    rows = [{"model": f"m{k}", "value": value} for k, value in enumerate(day.tolist())]
    started = time.perf_counter()
    answer = server.client.post("/v1/observations?wait=600", json={"observations": rows}).json()
    assert answer["done"] == len(day), answer
    return time.perf_counter() - started


def reads_during_a_fit(server: Server) -> float:
    """The p99 in milliseconds, while the 30 industries are fitted as a panel."""
    table = industries()
    panel = {"id": "panel", "kind": "factor_sv", "unit": "percent", "series": [*table]}
    rows = np.transpose([*table.values()])[:1000].tolist()
    body = {"observations": [{"values": dict(zip(table, row, strict=True))} for row in rows]}
    timed(server, "POST", "/v1/models", panel)
    job = server.client.post("/v1/models/panel/observations?wait=0", json=body).headers["location"]
    times: list[float] = []
    while server.client.get(job).status_code == 202:
        for _ in range(20):
            times.append(timed(server, "GET", f"/v1/models/m{len(times) % MODELS}/var"))
            time.sleep(0.01)
    return float(np.quantile(times, 0.99))


def desk(servers: list[Server], kind: str, most: float) -> None:
    ours, (*days, last) = servers[0], closing_days()
    fits = [fill(server, kind) for server in servers]
    compared(f"{kind}: a first fit", fits, "s")
    times = np.array([[close(server, day) for server in servers] for day in days])
    compared(f"{kind}: a close, median", np.median(times[1:], axis=0), "s", most)
    compared(f"{kind}: a close, slowest", times[1:].max(axis=0), "s")
    compared(f"{kind}: the first close after a start", times[0], "s")
    figure(f"{kind}: server's peak memory", ours.peak_memory(), "MB", most=2000)
    size = (ours.folder / "tempervol.db").stat().st_size
    figure(f"{kind}: database", size / 1e6, "MB")

    ours.stop()
    ours.start()
    scale = LARGE_DESK / MODELS  # of which few models would be in memory, as after a start
    figure(f"{kind}, {LARGE_DESK:,} models: a close", scale * close(ours, last) / 60, "min")
    figure(f"{kind}, {LARGE_DESK:,} models: first fits", LARGE_DESK * fits[0] / 3600, "h")
    figure(f"{kind}, {LARGE_DESK:,} models: database", scale * size / 1e9, "GB")


def main() -> None:
    yardstick()
    for kind, most in (("sv", 1.5), ("auto", 5)):
        with (
            tempfile.TemporaryDirectory(dir=".") as name,
            releases(Path(name).resolve()) as servers,
        ):
            desk(servers, kind, most)
            if kind == "sv":
                figure("reads during a fit, p99", reads_during_a_fit(servers[0]), "ms", most=100)
