"""The library on the Food returns: T = 3001, 1024 particles."""

import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from arch import arch_model

from benchmarks.contests import tables
from benchmarks.report import figure, seconds
from benchmarks.scaling import yardstick
from tempervol.engine import SV, Auto, set_threads
from tempervol.engine.arrays import Floats
from tempervol.engine.data.measures import BAR
from tempervol.engine.distributions.priors import in_percent
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.kernels.whitening import draw_paths
from tempervol.engine.runtime import warm_up
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tests.support.reference import food, reference_cases


def main() -> None:
    yardstick()
    returns = food()
    warm_up()
    models = [SV(unit="percent", prior="paper", seed=seed) for seed in range(10)]
    times = [seconds(partial(model.fit, returns)) for model in models]
    figure("batch fit, median of 10 seeds", float(np.median(times)), "s", most=3)
    started = time.perf_counter()
    evidence = models[0].start().update(returns)[0].log_evidence
    figure("sequential from t = 0", time.perf_counter() - started, "s", most=15)
    error = abs(evidence - reference_cases()["food"][1]["log_evidence"])
    figure("sequential from t = 0: error of the log evidence", error, most=0.3)
    _two_cores(models, returns)
    figure("paper conditional SMC, N = 150: a particle-step on one core", _filter(), "ns", most=15)
    _beside_garch()


def _beside_garch() -> None:
    """The last 200 days of Apple, one at a time, each with its VaR. The forecasters take turns."""
    table, days, times = tables("ohlc")["AAPL"], 200, defaultdict(list)
    returns, bars = table["return"].to_numpy(), table[list(BAR)].to_numpy()
    first, given, fits = len(returns) - days, {None: lambda _: None, "range": bars.__getitem__}, {}
    for measure, of_rows in given.items():
        model, started = Auto(unit="percent", seed=1, measure=measure), time.perf_counter()
        fits[measure] = model.fit(returns[:first], measurements=of_rows(slice(first)))
        figure(f"auto, measure {measure}: batch fit", time.perf_counter() - started, "s")
    for t in range(first, len(returns)):
        for measure, of_rows in given.items():
            started = time.perf_counter()
            fits[measure], _ = fits[measure].update(returns[t], measurements=of_rows(t))
            times[f"auto, measure {measure}"].append(time.perf_counter() - started)
        garch, started = arch_model(returns[: t + 1], o=1, dist="skewt"), time.perf_counter()
        if t % 10 == first % 10:
            found = garch.fit(disp="off")
            found.forecast(reindex=False)
            times["GJR-GARCH skew t, refitted"].append(time.perf_counter() - started)
        else:
            garch.fix(found.params).forecast(reindex=False)
            times["GJR-GARCH skew t, at fixed parameters"].append(time.perf_counter() - started)
    for label, each in times.items():
        figure(f"{label}: a new day, mean", 1000 * float(np.mean(each)), "ms")


def _timed_fit(model: SV, returns: Floats, threads: int) -> float:
    set_threads(threads)
    return seconds(partial(model.fit, returns))


def _two_cores(models: list[SV], returns: Floats) -> None:
    """Two processes share nothing, so they show the most that this machine's second core adds."""
    rounds = []
    with ProcessPoolExecutor(2, get_context("spawn"), warm_up) as pool:
        for model in 3 * models:
            fit = partial(_timed_fit, model, returns)
            rounds.append((fit(1), fit(2), np.mean([*pool.map(fit, (1, 1))]) / 2))
    set_threads()
    one, two, apart = np.transpose(rounds)
    figure("batch fit: two threads against one", float(np.median(one / two)), least=1.8)
    figure("batch fit: two processes' throughput against one's", float(np.median(one / apart)))


def _filter() -> float:
    returns, rng, particles = food(), np.random.default_rng(0), 150
    process = VolatilityProcess.of(in_percent("paper", "percent"))
    laws = process.laws(np.tile([[-0.47], [0.984], [0.025]], 128))
    sites = process.sites(Observed.of(np.ones(len(returns)), returns))
    paths, streams = draw_paths(laws, sites, rng), seed_streams(rng, len(laws))
    bootstrap = Filter(sites, process.cuts(len(returns)), particles)
    set_threads(1)
    times = [seconds(lambda: bootstrap.renew(laws, streams, paths)) for _ in range(5)]
    set_threads()
    return float(np.median(times)) / paths.size / particles * 1e9
