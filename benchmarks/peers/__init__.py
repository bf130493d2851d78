"""Effective draws a second, beside particles, NumPyro and stochvol.

Effective draws are the posterior variance over the mean squared error of the estimated mean, across
seeds and against the reference, for the worst parameter. Each peer runs in an environment of its
own, one seed to a core, and is credited with all the cores. Compiling is not timed.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.report import figure
from tempervol.engine import SV
from tempervol.engine.arrays import Floats
from tempervol.engine.runtime import warm_up
from tests.support.reference import reference_cases

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
OUR_SEEDS, THEIR_SEEDS = 40, 6
STOCHVOL = 66  # for where R is absent: docs/performance.md says how it was measured
_PINS = {"particles": ["particles==0.4"], "numpyro": ["numpyro==0.22.0", "jax==0.10.2"]}
_CORES = os.cpu_count() or 1

Run = Mapping[str, Any]  # "means" by parameter, and "seconds"


def rate(runs: Sequence[Run], case: Mapping[str, Any]) -> float:
    errors = [
        [(r["means"][n] - case["mean"][n]) / sd for n, sd in case["sd"].items()] for r in runs
    ]
    return float(1 / np.square(errors).mean(axis=0).max() / np.mean([r["seconds"] for r in runs]))


def ours(returns: Floats, seed: int) -> Run:
    started = time.perf_counter()
    found = SV(unit="percent", prior="paper", seed=seed).fit(returns).parameters()
    return {
        "means": {n: s.mean for n, s in found.items()},
        "seconds": time.perf_counter() - started,
    }


def environment(package: str) -> Path:
    folder = ROOT / "build" / "peers" / package
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", *_PINS[package]], check=True)
        (folder / "ready").touch()
    return folder / "bin" / "python"


def theirs(package: str, method: str, returns: Floats, case: Mapping[str, Any]) -> list[Run]:
    command = [environment(package), HERE / f"run_{package}.py"]
    one_core = {
        "OMP_NUM_THREADS": "1",
        "JAX_PLATFORMS": "cpu",
        "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    }

    def run(seed: int) -> Run:
        task = json.dumps({"method": method, "seed": seed, "returns": returns.tolist(), **case})
        output = subprocess.check_output(command, input=task, text=True, env=os.environ | one_core)
        return json.loads(output)

    return _each_seed(run)


def stochvol(returns: Floats, case: Mapping[str, Any]) -> dict[str, float]:
    """Its default sampler is approximate, with another prior on tau2, so its bias is forgiven."""
    probe = ["Rscript", "-e", "library(stochvol)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return {"stochvol (an earlier run)": STOCHVOL}

    def run(seed: int) -> Run:
        command = ["Rscript", HERE / "run_stochvol.R", str(seed)]
        output = subprocess.check_output(command, input=" ".join(map(str, returns)), text=True)
        *means, taken = map(float, output.split()[-4:])
        return {"means": dict(zip(("mu", "phi", "tau2"), means, strict=True)), "seconds": taken}

    runs = _each_seed(run)
    own = {name: np.mean([each["means"][name] for each in runs]) for name in case["sd"]}
    return {"stochvol": rate(runs, {**case, "mean": own}) * (1 - 1 / len(runs))}


def _each_seed(run: Callable[[int], Run]) -> list[Run]:
    with ThreadPoolExecutor(_CORES) as pool:
        return [{**r, "seconds": r["seconds"] / _CORES} for r in pool.map(run, range(THEIR_SEEDS))]


def plot(rates: Mapping[str, float]) -> Path:
    page = Figure(figsize=(8, 2.8), layout="constrained")
    axes = page.subplots()
    colours = ["#1f5fa8" if name.startswith("tempervol") else "#9aa5b1" for name in rates]
    bars = axes.barh([*rates], [*rates.values()], color=colours, log=True)
    axes.bar_label(bars, [f"{v:,.0f}" if v > 99 else f"{v:.2g}" for v in rates.values()], padding=3)
    axes.set_title("Effective draws a second (log scale)", loc="left")
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    page.savefig(path := ROOT / "docs" / "figures" / "peers.png", dpi=110)
    return path


def main() -> None:
    warm_up()
    cases, rates = reference_cases(), {}
    for name, rivals in (
        ("food", {"NumPyro: NUTS": ("numpyro", "nuts"), "particles: CSMC": ("particles", "csmc")}),
        ("food_first_250", {"particles: SMC²": ("particles", "smc2")}),
    ):
        (returns, case), days = cases[name], f"{len(cases[name][0])} days"
        best = rates[f"tempervol, {days}"] = rate(
            [ours(returns, s) for s in range(OUR_SEEDS)], case
        )
        figure(
            f"tempervol, {days}: effective draws a second",
            best,
            least=1000 if name == "food" else None,
        )
        found = {label: rate(theirs(*peer, returns, case), case) for label, peer in rivals.items()}
        in_r = stochvol(returns, case) if name == "food" else {}
        for label, value in (in_r | found).items():
            rates[f"{label}, {days}"] = value
            figure(f"{label}: effective draws a second", value)
            figure(f"{label}: ours over theirs", best / value)
    print(f"The plot is {plot(rates).relative_to(ROOT)}")
