"""The library on the Food returns: T = 3001, 1024 particles."""

import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.report import figure, seconds
from tempervol.engine import SV, set_threads
from tempervol.engine.arrays import Floats
from tempervol.engine.distributions.priors import in_percent
from tempervol.engine.kernels.generator import seed_streams
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.kernels.whitening import draw_paths
from tempervol.engine.runtime import warm_up
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tests.support.reference import FOLDER, food, reference_cases


def main() -> None:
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
    if (probe := FOLDER / "probes" / "whitened_move.py").exists():
        output = subprocess.run([sys.executable, probe], capture_output=True, text=True, check=True)
        print("yardstick, the whitened move alone:", "; ".join(output.stdout.splitlines()[-2:]))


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
