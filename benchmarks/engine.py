"""The library on the Food returns: T = 3001, 1024 particles."""

import subprocess
import sys
from functools import partial

import numpy as np

from benchmarks.data import FOLDER, food
from benchmarks.report import figure, seconds
from tempervol.engine import SV, set_threads
from tempervol.engine.kernels.conditional_smc import renew_paths
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.kernels.whitening import draw_paths
from tempervol.engine.models.sv import Likelihood, chain_law
from tempervol.engine.warm_up import warm_up


def main() -> None:
    returns = food()
    warm_up()
    models = [SV(unit="percent", prior="paper", seed=seed) for seed in range(10)]
    times = [seconds(partial(model.fit, returns)) for model in models]
    figure("batch fit, median of 10 seeds", float(np.median(times)), "s", most=3)
    figure(
        "sequential from t = 0", seconds(lambda: models[0].start().update(returns)), "s", most=60
    )
    figure("paper conditional SMC, N = 150: a particle-step on one core", _filter(), "ns", most=15)
    if (probe := FOLDER / "probes" / "whitened_move.py").exists():
        output = subprocess.run([sys.executable, probe], capture_output=True, text=True, check=True)
        print("yardstick, the whitened move alone:", "; ".join(output.stdout.splitlines()[-2:]))


def _filter() -> float:
    returns, rng, particles = food(), np.random.default_rng(0), 150
    law = to_lanes(chain_law(np.tile([[-0.47], [0.984], [0.025]], 128)))
    sites = Likelihood(np.ones(len(returns)), returns**2).bare_sites()
    paths, cuts = draw_paths(law, sites, rng), np.arange(len(returns) + 1)
    set_threads(1)
    times = [
        seconds(lambda: renew_paths(law, sites, cuts, paths, particles, rng)) for _ in range(5)
    ]
    set_threads()
    return float(np.median(times)) / paths.size / particles * 1e9
