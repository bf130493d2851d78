"""Each move at the paper's settings, against the core time in its tables; and the other models.

A run at those settings takes up to an hour, so one sweep of 32 particles is timed, and scaled by
the paper's own numbers of particles, sweeps and stages.
"""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.panel import DAYS
from benchmarks.report import figure, seconds
from benchmarks.service import timed
from benchmarks.simulated import fifty_covariates, switching
from tempervol.engine import SV, FactorSV, Sampler
from tempervol.engine.arrays import Floats
from tempervol.engine.samplers import duan_fulop
from tempervol.engine.smc.streams import Streams
from tempervol.engine.structures.structure import Likelihood
from tests.support.reference import food, paper_panel
from tests.support.server import Server

_PARTICLES = 32


def main() -> None:
    (names, panel), rng = paper_panel(), np.random.default_rng(2)
    returns, covariates, labels = fifty_covariates(6040, rng)
    common: dict[str, Any] = {"unit": "percent", "prior": "paper", "seed": 1}
    one = partial(SV, **common), food(), None
    fifty = partial(SV, **common, covariates=labels), returns[:6000], covariates[:6000]
    many = partial(FactorSV, **common, series=names), panel[:DAYS], None
    for label, case, sampler, sweeps, core_minutes in (
        ("HMC-I, L = 100", one, {"move": "hmc"}, 560 * 10 * 57, 62.87 * 6),
        ("HMC-II, L = 100", one, {"move": "hmc", "adaptation": "II"}, 560 * 20 * 57, 137.23 * 6),
        ("PG, N = 150", one, {}, 560 * 10 * 59, 109.27 * 6),
        ("PMMH-DF, N = 500", one, {"move": "pmmh"}, 560 * 10 * 15, 58.03 * 6),
        (
            "PMMH-DF, N = 5000",
            one,
            {"move": "pmmh", "filter_particles": 5000},
            560 * 10 * 13,
            671.94 * 6,
        ),
        ("PHS as MCMC, N = 100, on one core", one, {"move": "phs"}, 55_000, 513),
        ("50 covariates, PG, N = 250", fifty, {"filter_particles": 250}, 560 * 10 * 89, 754.79 * 6),
        ("panel, PG, N = 250", many, {"filter_particles": 250}, 280 * 10 * 289, 2307.38 * 28),
        (
            "panel, PHS, N = 250",
            many,
            {"move": "phs", "filter_particles": 250},
            280 * 10 * 274,
            6003.34 * 28,
        ),
    ):
        ratio = 60 * core_minutes / (sweeps * _sweep(*case, sampler))
        figure(f"{label}: the paper's core time over ours", ratio, least=15)

    model = fifty[0]()
    model.fit(returns[:60], covariates=covariates[:60])
    took = seconds(lambda: model.fit(fifty[1], covariates=fifty[2]))
    figure("50 covariates, T = 6000, tuned", took, "s", most=60)
    rows = [
        {"value": value, "covariates": dict(zip(labels, row, strict=True))}
        for value, row in zip(returns.tolist(), covariates.tolist(), strict=True)
    ]
    regimes = [{"value": value} for value in switching(1040, rng).tolist()]
    basic = [{"value": value} for value in food().tolist()]
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        cases = (basic, {}), (rows, {"covariates": labels}), (regimes, {"kind": "switching_sv"})
        base, *others = _posts(server, [(rows, common | settings) for rows, settings in cases])
    for label, cost in zip(("50 covariates", "switching"), others, strict=True):
        figure(f"{label}: median POST, over the basic model's", cost / base, most=3)


def _sweep(
    kind: Any, returns: Floats, covariates: Floats | None, settings: dict[str, Any]
) -> float:
    """Core seconds for one sweep of one particle, with its share of any tuning."""
    sweeps = 10 if settings.get("move") == "hmc" else 1
    particles = 560 if settings.get("move") == "hmc" else _PARTICLES
    model = kind(sampler=Sampler(variant="paper", particles=particles, moves=sweeps, **settings))
    pilot = kind(sampler=Sampler(particles=particles, moves=1, ess_target=0.1)).fit(
        returns, covariates=covariates
    )
    variant, data, rng = model._variant, Likelihood.of(pilot._data), Streams(1, 0).start()
    work = partial(variant.move, pilot._cloud, data, rng)
    if settings.get("move") == "pmmh":
        bridge = duan_fulop.Bridge(variant.structure, data, variant.new_move(), 1)
        work = partial(bridge.estimated, pilot._cloud.parameters, rng)
    work()
    started = time.process_time()
    work()
    return (time.process_time() - started) / particles / sweeps


def _posts(server: Server, cases: list[tuple[list[Any], dict[str, Any]]]) -> Floats:
    """Each model's median time for its last 40 rows, which are posted in turn."""
    urls = [f"/v1/models/m{k}/observations?wait=3600" for k in range(len(cases))]
    for k, (rows, settings) in enumerate(cases):
        timed(server, "POST", "/v1/models", {"id": f"m{k}", **settings})
        timed(server, "POST", urls[k], {"observations": rows[:-40]})
    times = [
        [timed(server, "POST", url, rows[day]) for url, (rows, _) in zip(urls, cases, strict=True)]
        for day in range(-40, 0)
    ]
    return np.median(times, axis=0)
