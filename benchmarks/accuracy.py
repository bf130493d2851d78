"""Root-mean-square errors over 10 seeds, against the reference posteriors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.data import reference_cases
from benchmarks.report import figure
from tempervol.engine import SV
from tempervol.engine.series import SeriesFit

SEEDS = range(10)


def errors(
    case: Mapping[str, Any],
    parameters: Mapping[str, Mapping[str, float]],
    log_evidence: float,
    risk: Mapping[str, float],
) -> dict[str, float]:
    mean, sd = case["mean"], case["sd"]
    return {
        **{
            f"{name} mean, in sd": (parameters[name]["mean"] - mean[name]) / sd[name] for name in sd
        },
        **{
            f"{name} sd, relative": parameters[name]["sd"] / sd[name] - 1
            for name in ("phi", "tau2")
        },
        "log evidence": log_evidence - case["log_evidence"],
        "1% quantile, relative": risk["quantile"] / case["next_quantile_0.01"] - 1,
        "1% shortfall, relative": -risk["es"] / case["next_shortfall_0.01"] - 1,
    }


def fit_errors(case: Mapping[str, Any], fit: SeriesFit) -> dict[str, float]:
    parameters = {name: vars(summary) for name, summary in fit.parameters().items()}
    return errors(case, parameters, fit.log_evidence, vars(fit.predictive().risk(0.99)))


def tolerances(name: str, mode: str) -> list[float]:
    evidence = 0.8 if mode == "sequential" else 0.5 if "outliers" in name else 0.2
    return [0.15] * 5 + [evidence, 0.02, 0.02]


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
