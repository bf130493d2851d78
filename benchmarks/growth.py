"""`auto` on 30 to 1000 US stocks over HTTP: 1000 days in a batch, then the crash of March 2020.

`python -m benchmarks.growth [SERIES...]`. Each size has a server of its own. Past the 389 stocks
at hand, a series is a mix of two of them, with noise of its own.
"""

import sqlite3
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import figure
from benchmarks.service import timed
from tempervol.engine.arrays import Floats
from tests.support import panels
from tests.support.server import Server

_SIZES, _DAYS, _POSTS, _LAST_DAY = (30, 100, 389, 1000), 1000, 30, "2020-04-01"
_TARGETS = {30: (5, 50, None, None), 389: (60, 500, 200, 2000)}
_RECORD = (
    "SELECT length(data) + length(result) + length(posterior) + length(sketch) FROM observations"
)


def main(sizes: tuple[int, ...] = _SIZES) -> None:
    stocks = panels.table("us_stocks.csv.gz").loc[:_LAST_DAY].to_numpy()[-_DAYS - _POSTS :]
    for count in sizes:
        with tempfile.TemporaryDirectory(dir=".") as name, Server(Path(name).resolve()) as server:
            _load(server, "warm", stocks[:30, :3], 25)
            _measure(server, _widened(stocks, count))


def _widened(stocks: Floats, count: int) -> Floats:
    rng, extra = np.random.default_rng(0), max(count - stocks.shape[1], 0)
    mixes = stocks[:, rng.integers(stocks.shape[1], size=(extra, 2))].mean(axis=2)
    made = (mixes + 0.7 * rng.standard_t(5, mixes.shape)).round(2)
    return np.hstack((stocks[:, :count], made))


def _load(server: Server, name: str, returns: Floats, days: int) -> tuple[list[float], list[float]]:
    """The milliseconds of the batch and then of each post: by the clock, and on the processors."""
    names, process = [f"s{n}" for n in range(returns.shape[1])], psutil.Process(server.process.pid)
    rows = [{"values": dict(zip(names, row, strict=True))} for row in returns.tolist()]
    settings = {"id": name, "kind": "auto", "unit": "percent", "series": names, "seed": 1}
    timed(server, "POST", "/v1/models", settings)
    waits, used = [], [sum(process.cpu_times()[:2])]
    for body in ({"observations": rows[:days], "mode": "batch"}, *rows[days:]):
        waits.append(timed(server, "POST", f"/v1/models/{name}/observations?wait=3600", body))
        used.append(sum(process.cpu_times()[:2]))
    return waits, (1000 * np.diff(used)).tolist()


def _measure(server: Server, returns: Floats) -> None:
    count, get = returns.shape[1], partial(timed, server, "GET")
    fit, row, weights, memory = _TARGETS.get(count, (None,) * 4)
    (batch, *posts), (work, *each) = _load(server, "p", returns, _DAYS)
    figure(f"{count} series: fit, with {work / 1000:.1f} core seconds", batch / 1000, "s", most=fit)
    label = f"{count} series: a row, mean, with {np.mean(each):.0f} core ms"
    figure(label, float(np.mean(posts)), "ms", most=row)
    figure(f"{count} series: a row, slowest", max(posts), "ms")
    for kind, query in (("weights", ""), ("long-only weights", "?long_only=true")):
        waits = [get(f"/v1/models/p/portfolio/min-variance{query}") for _ in range(5)]
        figure(f"{count} series: {kind}, mean", float(np.mean(waits)), "ms", most=weights)
    figure(f"{count} series: server memory, at its peak", server.peak_memory(), "MB", most=memory)
    with closing(sqlite3.connect(server.folder / "tempervol.db")) as database:
        (record,) = database.execute(f"{_RECORD} ORDER BY t DESC LIMIT 1").fetchone()
    figure(f"{count} series: a row's stored record", record / 1000, "kB")
    stored = server.client.get("/v1/models/p/storage").json()
    figure(f"{count} series: the stored cloud", stored["cloud_bytes"] / 1e6, "MB")
    if count < _SIZES[-1]:
        points = [{"value": value} for value in (returns[::-1, 0] + returns[:, 1]).tolist()]
        body = {"name": "new", "observations": points}
        added = timed(server, "POST", "/v1/models/p/series?wait=3600", body)
        figure(f"{count} series: adding one, with its history", added / 1000, "s")


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or _SIZES)
