"""The factor model on the paper's panel."""

from functools import partial

import numpy as np
from scipy import special

from benchmarks.panel import DAYS
from benchmarks.studies.page import Draws, densities, fitted, plot, table
from tempervol.engine import FactorFit, FactorSV, Sampler
from tempervol.engine.arrays import Floats
from tempervol.engine.smc.resampling import multinomial
from tests.support.reference import paper_panel

_THEIR_VARIANCES = {250: 2199, 500: 1165, 1000: 814, 2500: 439, 5000: 346}
_THEIR_EVIDENCE = (
    (-26149.66, 30),
    (-25569.64, 42),
    (-25289.10, 34),
    (-25231.49, 39),
    (-25247.06, 48),
    (-25228.52, 49),
)


def run() -> dict[str, str]:
    names, returns = paper_panel()
    returns, model = returns[:DAYS], partial(FactorSV, unit="percent", prior="paper", series=names)
    rows, best = [], []
    for factors, (theirs, error) in enumerate(_THEIR_EVIDENCE, 1):
        fits, stages, costs = zip(
            *(fitted(model(factors=factors, seed=s), returns) for s in range(3)), strict=True
        )
        evidence = [fit.log_evidence for fit in fits]
        ours = f"{np.mean(evidence):.1f} ({np.std(evidence, ddof=1):.1f})"
        rows.append(
            [
                factors,
                ours,
                f"{np.mean(stages):.0f}",
                f"{np.mean(costs):.0f}",
                f"{theirs} ({error})",
            ]
        )
        best = best or [fits[0]]

    hybrid = model(seed=1, sampler=Sampler(variant="paper", move="phs", filter_particles=30))
    runs = {
        "PHS as MCMC": (hybrid.mcmc(returns, iterations=200, burn_in=50), None),
        "SMC-PG": best[0].draws(),
    }
    densities("factors", [f"{name}[{names[15]}]" for name in ("mu", "phi", "tau2")], runs)
    with plot("portfolio", 1) as (axis,):
        for horizon in range(1, 11):
            weights, _ = best[0].min_variance(horizon, cumulative=False)
            law, x = (
                best[0].predictive(horizon, cumulative=False, weights=weights),
                np.linspace(-2, 2, 200),
            )
            axis.plot(
                x,
                law.pdf(x),
                color=str(horizon / 13),
                label=f"h = {horizon}: sd {law.volatility:.3f}",
            )
        axis.set(xlabel="return of the minimum-variance portfolio, %")
        axis.legend(fontsize=7, frameon=False)
    return {
        "variance": _variances(best[0], returns),
        "agreement": gaps(runs, "PHS as MCMC", ("mu", "phi", "tau2", "loading")),
        "evidence": table(
            ["K", "log evidence (sd of 3 runs)", "stages", "core s", "paper (se)"], rows
        ),
    }


def gaps(runs: dict[str, Draws], truth: str, kinds: tuple[str, ...]) -> str:
    """For each kind of parameter, the RMS gap between posterior means, in posterior sd."""
    reference, rows = runs[truth][0], []
    for label, (draws, weights) in runs.items():
        sizes = {
            name: (np.average(draws[name].ravel(), weights=weights) - values.mean()) / values.std()
            for name, values in reference.items()
        }
        by_kind = [
            [size for name, size in sizes.items() if name.startswith(f"{kind}[")] for kind in kinds
        ]
        if label != truth:
            rows.append([label, *(f"{np.sqrt(np.mean(np.square(each))):.2f}" for each in by_kind)])
    return table([f"RMS gap to {truth}, in sd", *kinds], rows)


def _variances(fit: FactorFit, returns: Floats) -> str:
    means, names, rng = (
        {k: s.mean for k, s in fit.parameters().items()},
        fit.model.series,
        np.random.default_rng(0),
    )
    chains = [[means[f"{key}[{name}]"] for key in ("mu", "phi", "tau2")] for name in names]
    chains.append([0, means["factor_phi[1]"], means["factor_tau2[1]"]])
    inputs = (
        np.array(chains, np.float32).T,
        np.array([means[f"loading[{name},1]"] for name in names], np.float32),
        returns.astype(np.float32),
    )
    rows = [
        [size, f"{np.var([_bootstrap(*inputs, size, rng) for _ in range(15)], ddof=1):.0f}", theirs]
        for size, theirs in _THEIR_VARIANCES.items()
    ]
    return table(["N", "variance over 15 filters", "paper"], rows)


def _bootstrap(
    chains: Floats, loadings: Floats, returns: Floats, size: int, rng: np.random.Generator
) -> float:
    """The log likelihood estimate of one bootstrap filter over all 27 log variances."""
    (mu, phi, tau2), total, shape = chains, 0.0, (size, len(chains[0]))
    x = mu + np.sqrt(tau2 / (1 - phi**2)) * rng.standard_normal(shape, np.float32)
    for y in returns:
        precisions = np.exp(-x)
        own, sharpness = precisions[:, :-1], precisions[:, -1] + precisions[:, :-1] @ loadings**2
        fit = own @ y**2 - (own @ (loadings * y)) ** 2 / sharpness
        logs = -0.5 * (x.sum(axis=1) + np.log(sharpness) + fit + len(y) * np.log(2 * np.pi))
        total += special.logsumexp(logs) - np.log(size)
        x = x[multinomial(special.softmax(logs), rng)]
        x = mu + phi * (x - mu) + np.sqrt(tau2) * rng.standard_normal(shape, np.float32)
    return total
