"""The table of methods on the Food returns."""

from functools import partial

from benchmarks.studies.page import core_seconds, densities, fitted, mean_and_sd, table
from tempervol.engine import SV, Sampler
from tests.support.reference import reference_cases

paper = partial(Sampler, variant="paper")

# Ours, then the paper's phi, tau2, stages and minutes on 6 cores.
_ROWS = {
    "HMC-I, R = 10": (paper(move="hmc", particles=128), (0.9839, 0.0252, 57, 63)),
    "HMC-I, R = 20": (paper(move="hmc", particles=128, moves=20), (0.9849, 0.0234, 57, 124)),
    "HMC-II, R = 20": (
        paper(move="hmc", particles=128, moves=20, adaptation="II"),
        (0.9839, 0.0253, 57, 137),
    ),
    "PG, N = 150": (paper(particles=64), (0.9850, 0.0231, 59, 109)),
    "PMMH-DF, N = 500": (paper(move="pmmh", particles=64), (0.9852, 0.0234, 15, 58)),
    **{f"tuned {move}": (Sampler(move=move), None) for move in ("pg", "hmc", "pmmh", "phs")},
}


def run() -> dict[str, str]:
    returns, case = reference_cases()["food"]
    names, model = ("mu", "phi", "tau2"), partial(SV, unit="percent", prior="paper", seed=1)
    exact = [f"{case['mean'][name]:.4f} ({case['sd'][name]:.4f})" for name in names]
    rows = [["reference, on a grid", "", *exact, f"{case['log_evidence']:.2f}", "", "", ""]]
    chain, cost = core_seconds(
        lambda: model(sampler=paper(move="phs")).mcmc(returns, iterations=300, burn_in=50)
    )
    runs = {"PHS as MCMC": (chain, None)}
    summaries = [mean_and_sd(runs["PHS as MCMC"], name) for name in names]
    rows.append(
        [
            "PHS as MCMC, N = 100",
            "16 chains",
            *summaries,
            "",
            "",
            f"{cost:.0f}",
            "0.9853, 0.0226, -, 513",
        ]
    )
    for label, (sampler, theirs) in _ROWS.items():
        fit, stages, cost = fitted(model(sampler=sampler), returns)
        runs[label] = fit.draws()
        summaries = [mean_and_sd(runs[label], name) for name in names]
        ours = fit.health().particles, *summaries, f"{fit.log_evidence:.2f}", stages, f"{cost:.1f}"
        rows.append([label, *ours, ", ".join(map(str, theirs or ()))])
    shown = "PHS as MCMC", "HMC-I, R = 20", "PG, N = 150", "PMMH-DF, N = 500", "tuned pg"
    densities("methods", names, {label: runs[label] for label in shown})
    header = (
        "method",
        "M",
        "μ",
        "φ",
        "τ²",
        "log evidence",
        "stages",
        "core s",
        "paper: φ, τ², stages, min",
    )
    return {"methods": table(header, rows)}
