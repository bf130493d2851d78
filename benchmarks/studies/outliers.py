"""Outliers and regime switches: tempered, untempered and batch, over 10 runs each."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.simulated import contaminated, switching
from benchmarks.studies.page import plot, table
from tempervol.engine import SV, Sampler, SwitchingSV, set_threads
from tempervol.engine.arrays import Floats

_METHODS = "tempered", "untempered", "batch"
# The paper's standard errors of the log evidence, by method.
_THEIRS = {
    5: (0.38, 0.58, 0.15),
    10: (0.59, 13.15, 0.31),
    15: (0.33, 7.21, 0.33),
    25: (0.59, 16.47, 0.77),
    "switching": (0.51, 1.52, 0.51),
}


def _one(kind: type, returns: Floats, method: str, seed: int) -> tuple[list[float], list[tuple]]:
    sampler = Sampler(particles=560, tempering=method != "untempered")
    model = kind(unit="percent", prior="paper", sampler=sampler, seed=seed)
    fit, scores = (model.fit(returns), []) if method == "batch" else model.start().update(returns)
    means = [fit.parameters()[name].mean for name in ("mu", "phi", "tau2")]
    return [*means, fit.log_evidence], [(s.ess / 560, s.stages, s.outlier_score) for s in scores]


def run() -> dict[str, str]:
    rows, traces = [], {}
    with ProcessPoolExecutor(initializer=set_threads, initargs=(1,)) as pool:
        for case, theirs in _THEIRS.items():
            rng = np.random.default_rng(4)
            kind, returns = (
                (SwitchingSV, switching(1000, rng))
                if case == "switching"
                else (SV, contaminated(case, rng))
            )
            for method, their_error in zip(_METHODS, theirs, strict=True):
                runs, paths = zip(
                    *pool.map(partial(_one, kind, returns, method), range(10)), strict=True
                )
                *errors, error = np.std(runs, axis=0, ddof=1)
                evidence = f"{np.mean(runs, axis=0)[-1]:.2f}", f"{error:.2f}", their_error
                rows.append([case, method, *(f"{each:.4f}" for each in errors), *evidence])
                traces[case, method] = np.array(paths[0], float).T
    with plot("outliers", 3) as axes:
        shown = traces[25, "untempered"][0], *traces[25, "tempered"][1:]
        for axis, trace, title in zip(
            axes, shown, ("untempered: ESS / M", "tempered: stages", "outlier score"), strict=True
        ):
            axis.plot(trace, linewidth=0.7)
            axis.set(title=title, xlabel="day")
    header = "κ", "method", "se of μ", "se of φ", "se of τ²", "log evidence", "its se", "paper's se"
    return {"outliers": table(header, rows)}
