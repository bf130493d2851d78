"""A real server on SQLite takes the Food days: in one request, and one POST at a time."""

import tempfile
import time
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import figure, seconds
from benchmarks.scaling import compared, releases, yardstick
from tempervol.engine.arrays import Floats
from tests.support.reference import errors, food, industries, reference_cases, tolerances
from tests.support.server import Server


def timed(server: Server, method: str, url: str, body: object = None) -> float:
    """Milliseconds."""
    started = time.perf_counter()
    response = server.client.request(method, url, json=body)
    assert response.status_code in (200, 201), response.text
    return 1000 * (time.perf_counter() - started)


def load(server: Server, name: str, returns: Floats, **settings: object) -> str:
    """Registers a model, fits it, and returns its path."""
    timed(server, "POST", "/v1/models", {"id": name, "unit": "percent", "seed": 1, **settings})
    history = {"observations": [{"value": value} for value in returns.tolist()]}
    timed(server, "POST", f"/v1/models/{name}/observations?wait=3600", history)
    return f"/v1/models/{name}"


def post_each(server: Server, path: str, returns: Floats) -> tuple[list[float], list[int]]:
    """The milliseconds that each post took, and the bytes that the server wrote for it."""
    times, written, process = [], [], psutil.Process(server.process.pid)
    for value in returns.tolist():
        before = process.io_counters().write_chars
        times.append(timed(server, "POST", f"{path}/observations?wait=3600", {"value": value}))
        written.append(process.io_counters().write_chars - before)
    return times, written


def report(label: str, times: list[float], *limits: float | None) -> None:
    values = {"median": np.median(times), "mean": np.mean(times), "p99": np.quantile(times, 0.99)}
    for (name, value), most in zip_longest(values.items(), limits):
        figure(f"{label}: {name}", float(value), "ms", most=most)


def long_history(server: Server, returns: Floats) -> None:
    """Posts go to the two models in turn, so that both meet the same noise."""
    series = {3001: returns, 30_000: np.concatenate([*industries().values()])[:30_000]}
    paths = [load(server, f"t{size}", each, prior="paper") for size, each in series.items()]
    days = industries()["Beer"][-400:, None]
    short, long = np.transpose([[post_each(server, p, day)[0][0] for p in paths] for day in days])
    report("POST at T = 30,000", long.tolist())
    figure("POST at T = 30,000 over 3001: median", np.median(long) / np.median(short), most=1.5)
    figure("POST at T = 30,000 over 3001: mean", long.mean() / short.mean(), most=5)


def scored_history(servers: list[Server], kind: str, returns: Floats, most: float) -> None:
    body, times = {"observations": [{"value": value} for value in returns[500:].tolist()]}, []
    for server in servers:
        post_each(server, load(server, f"{kind}-warm", returns[:300], kind=kind), returns[300:340])
        path = load(server, f"{kind}-history", returns[:500], kind=kind)
        times.append(timed(server, "POST", f"{path}/observations?wait=3600", body) / 1000)
    compared(f"{kind}: 2501 rows in one request, each scored", times, "s", most)


def single_posts(servers: list[Server], kind: str, returns: Floats, *limits: float | None) -> None:
    """The servers take turns, so that all meet the same noise."""
    fits = [seconds(partial(load, server, kind, returns[:-200], kind=kind)) for server in servers]
    compared(f"{kind}: batch fit of 2801 days, over HTTP", fits, "s", 20)
    path, days = f"/v1/models/{kind}", returns[-200:].reshape(-1, 20)
    posts = np.array([[post_each(server, path, some) for server in servers] for some in days])
    times, written = posts.transpose(2, 1, 0, 3).reshape(2, len(servers), -1)
    compared(f"{kind}: POST of one return, median", np.median(times, axis=1), "ms", limits[0])
    compared(f"{kind}: POST of one return, mean", times.mean(axis=1), "ms")
    kilobytes = written / 1e3
    compared(f"{kind}: written by a post, median", np.median(kilobytes, axis=1), "kB", limits[1])
    compared(f"{kind}: written by a post, mean", kilobytes.mean(axis=1), "kB")
    tried = [timed(servers[0], "POST", f"{path}/what-if", {"value": v}) for v in days[-1].tolist()]
    figure(
        f"{kind}: a what-if over a post, medians", np.median(tried) / np.median(times[0]), most=2
    )


def main() -> None:
    yardstick()
    with tempfile.TemporaryDirectory(dir=".") as name, releases(Path(name).resolve()) as servers:
        scored_history(servers, "sv", food(), 3)
        scored_history(servers, "auto", food(), 12)
        single_posts(servers, "sv", food(), None, 100)
        single_posts(servers, "auto", food(), 10, None)
    from_a_first_start()


def from_a_first_start() -> None:
    """With the paper's priors: 2400 days in a batch, then 601 posts with a restart midway."""
    returns, case = reference_cases()["food"]
    with tempfile.TemporaryDirectory(dir=".") as name:
        server = Server(Path(name).resolve(), NUMBA_CACHE_DIR=str(Path(name).resolve()))
        figure("first start, compiling", server.start(), "s", most=90)
        try:
            path = load(server, "food", returns[:2400], prior="paper")
            times, written = post_each(server, path, returns[2400:2700])
            peak = server.peak_memory()
            server.stop()
            figure("start once compiled", server.start(), "s", most=5)
            times += post_each(server, path, returns[2700:])[0]
            report("POST of one return", times, 10, 25, 150)
            for route in ("var", "predictive"):
                reads = [timed(server, "GET", f"{path}/{route}") for _ in range(300)]
                figure(f"GET /{route}: median", float(np.median(reads)), "ms", most=5)

            posterior = server.client.get(f"{path}/posterior").json()
            risk = server.client.get(f"{path}/var").json()
            found = errors(case, posterior["parameters"], posterior["log_evidence"], risk)
            for (label, error), most in zip(
                found.items(), tolerances("food", "sequential"), strict=True
            ):
                figure(f"error at the end: {label}", abs(error), most=most)

            short = post_each(server, load(server, "short", returns[:300]), returns[300:600])[1]
            figure("written by a post from t = 300: median", float(np.median(short)) / 1e3, "kB")
            figure("written by a post from t = 2400: median", float(np.median(written)) / 1e3, "kB")
            figure(
                "server memory, at its peak",
                max(peak, server.peak_memory()),
                "MB",
                most=600,
            )
            long_history(server, returns)
        finally:
            server.kill()
