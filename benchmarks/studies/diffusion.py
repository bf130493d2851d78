"""The factor model with Ornstein-Uhlenbeck terms, on ten series: particle Gibbs against PHS."""

from functools import partial

import numpy as np

from benchmarks.panel import DAYS
from benchmarks.studies.factors import gaps
from benchmarks.studies.page import plot, table
from tempervol.engine import FactorSV, Sampler
from tests.support.reference import paper_panel


def run() -> dict[str, str]:
    names, returns = paper_panel()
    names, returns = names[:10], returns[:DAYS, :10]
    model = partial(FactorSV, unit="percent", prior="paper", series=names, volatility="ou", seed=1)
    chains = {
        f"{move.upper()} as MCMC": model(
            sampler=Sampler(variant="paper", move=move, filter_particles=20)
        ).mcmc(returns, iterations=200, burn_in=20)
        for move in ("pg", "phs")
    }
    kinds, rows = ("mu", "alpha", "tau2"), []
    for label, draws in chains.items():
        kept = [
            [
                np.corrcoef(
                    draws[f"{kind}[{name}]"][20:].ravel(), draws[f"{kind}[{name}]"][:-20].ravel()
                )[0, 1]
                for name in names
            ]
            for kind in kinds
        ]
        rows.append([label, *(f"{each:.2f}" for each in np.mean(kept, axis=1))])
    with plot("diffusion", 2) as axes:
        for axis, (label, draws) in zip(axes, chains.items(), strict=True):
            axis.plot(draws[f"tau2[{names[0]}]"][:, :4], linewidth=0.8)
            axis.set(title=f"{label}: tau2 of {names[0]}, four chains", xlabel="sweep")
    runs = {
        "PHS as MCMC": (chains["PHS as MCMC"], None),
        "tuned SMC-PG": model().fit(returns).draws(),
    }
    return {
        "mixing": table(["autocorrelation after 20 sweeps", *kinds], rows),
        "diffusion": gaps(runs, "PHS as MCMC", kinds),
    }
