"""Fifty covariates at T = 6000: particle Gibbs against PMMH-DF."""

from functools import partial

import numpy as np

from benchmarks.simulated import fifty_covariates
from benchmarks.studies.page import core_seconds, densities, fitted, mean_and_sd, table
from tempervol.engine import SV, Sampler


def run() -> dict[str, str]:
    returns, covariates, names = fifty_covariates(6000, np.random.default_rng(2))
    model = partial(SV, unit="percent", prior="paper", covariates=names, seed=1)
    hybrid = model(sampler=Sampler(variant="paper", move="phs", filter_particles=40))
    chain, cost = core_seconds(
        lambda: hybrid.mcmc(returns, covariates=covariates, iterations=150, burn_in=30)
    )
    runs, costs = {"PHS as MCMC": (chain, None)}, {"PHS as MCMC": ("", f"{cost:.0f}")}
    for label, sampler in (
        ("PG", Sampler(particles=560, ess_target=0.8)),
        ("PMMH-DF", Sampler(move="pmmh", particles=256, moves=10, ess_target=0.8)),
    ):
        fit, stages, cost = fitted(model(sampler=sampler), returns, covariates=covariates)
        runs[label], costs[label] = fit.draws(), (stages, f"{cost:.0f}")
    rows, betas = [], [f"beta[{name}]" for name in names]
    for label, (draws, weights) in runs.items():
        gaps = [
            (np.average(draws[b].ravel(), weights=weights) - chain[b].mean()) / chain[b].std()
            for b in betas
        ]
        summaries = [mean_and_sd(runs[label], name) for name in ("phi", "tau2")]
        rows.append([label, *summaries, f"{np.sqrt(np.mean(np.square(gaps))):.2f}", *costs[label]])
    densities(
        "covariates",
        ["phi", "tau2", "beta[1]"],
        {label: runs[label] for label in ("PHS as MCMC", "PG")},
    )
    return {
        "covariates": table(
            ["method", "φ", "τ²", "β: RMS gap to PHS, in sd", "stages", "core s"], rows
        )
    }
