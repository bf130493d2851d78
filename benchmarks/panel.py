"""The factor model on the paper's panel: 26 series, 1000 days, K = 1, 288 particles."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.report import figure, seconds
from benchmarks.service import timed
from tempervol.engine import FactorSV
from tempervol.engine.arrays import Floats
from tempervol.engine.structures.structure import Likelihood
from tests.support.reference import paper_panel
from tests.support.server import Server

DAYS = 1000


def main() -> None:
    names, returns = paper_panel()
    FactorSV(unit="percent", series=names[:3]).fit(returns[:100, :3]).update(returns[100, :3])
    _served(names, returns)
    _scaling(returns)


def _served(names: list[str], returns: Floats) -> None:
    rows = [{"values": dict(zip(names, row, strict=True))} for row in returns.tolist()]
    settings = {
        "id": "p",
        "kind": "factor_sv",
        "unit": "percent",
        "prior": "paper",
        "series": names,
        "seed": 1,
    }
    with tempfile.TemporaryDirectory(dir=".") as folder, Server(Path(folder).resolve()) as server:
        post = partial(timed, server, "POST", "/v1/models/p/observations?wait=3600")
        timed(server, "POST", "/v1/models", settings)
        figure("batch fit, over HTTP", post({"observations": rows[:DAYS]}) / 1000, "s", most=40)
        posts, free, long = [], [], []
        for row in rows[DAYS : DAYS + 40]:
            posts.append(post(row))
            free.append(timed(server, "GET", "/v1/models/p/portfolio/min-variance"))
            long.append(timed(server, "GET", "/v1/models/p/portfolio/min-variance?long_only=true"))
        figure("posted row: median", float(np.median(posts)), "ms", most=300)
        figure("posted row: mean", float(np.mean(posts)), "ms")
        figure("minimum-variance weights: median", float(np.median(free)), "ms", most=20)
        figure("long-only weights: median", float(np.median(long)), "ms", most=20)
        figure("server memory, at its peak", server.peak_memory(), "MB", most=1000)


def _scaling(returns: Floats) -> None:
    """The 260 series are the 26, and nine copies of them, each with its own added noise."""
    rng, costs = np.random.default_rng(0), []
    for copies in (1, 10):
        panel = np.tile(returns[: DAYS + 1], copies)
        panel[:, 26:] += 0.7 * rng.standard_normal(panel[:, 26:].shape)
        model, stages = FactorSV(unit="percent", series=[*map(str, range(26 * copies))], seed=1), []
        started = time.perf_counter()
        fit = model.fit(panel[:DAYS], on_stage=lambda stage, _, seen=stages: seen.append(stage))
        figure(
            f"{26 * copies} series: batch fit, in {len(stages)} stages",
            time.perf_counter() - started,
            "s",
        )
        costs.append(
            seconds(partial(model._variant.move, fit._cloud, Likelihood.of(fit._data), rng))
        )
        figure(f"{26 * copies} series: one full move", costs[-1], "s")
    figure("a full move at 260 series, over one at 26", costs[1] / costs[0])
