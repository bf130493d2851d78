"""Root-mean-square errors over 10 seeds, against the reference posteriors."""

import numpy as np

from benchmarks.report import figure
from tempervol.engine import SV
from tests.support.reference import fit_errors, reference_cases, tolerances

SEEDS = range(10)


def main() -> None:
    for name, (returns, case) in reference_cases().items():
        for mode in ("batch", "sequential"):
            runs = []
            for seed in SEEDS:
                model = SV(unit="percent", prior="paper", seed=seed)
                fit = model.fit(returns) if mode == "batch" else model.start().update(returns)[0]
                runs.append(fit_errors(case, fit))
            for label, most in zip(runs[0], tolerances(name, mode), strict=True):
                error = np.sqrt(np.mean([run[label] ** 2 for run in runs]))
                figure(f"{name}, {mode}: {label}", error, most=most)
