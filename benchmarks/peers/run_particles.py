"""SMC², or particle Gibbs by conditional SMC, with the paper's priors. Runs in the environment of
the package `particles`."""

import json
import sys
import time
from typing import Any

import numpy as np
import particles
from particles import distributions as laws
from particles import mcmc, smc_samplers, state_space_models
from scipy import stats

SWEEPS, FILTER_PARTICLES, MEMBERS, CHAIN = 25, 100, 50, 4


class Basic(state_space_models.StochVol):
    def __init__(self, mu: float, half: float, tau2: float) -> None:
        super().__init__(mu=mu, rho=2 * half - 1, sigma=np.sqrt(tau2))


def smc2(task: dict[str, Any], returns: np.ndarray) -> dict[str, float]:
    prior = laws.StructDist(
        {"mu": laws.Uniform(-10, 10), "half": laws.Beta(100, 1.5), "tau2": laws.InvGamma(5, 0.25)}
    )
    target = smc_samplers.SMC2(Basic, prior, returns, init_Nx=FILTER_PARTICLES, len_chain=CHAIN)
    sampler = particles.SMC(fk=target, N=MEMBERS)
    sampler.run()
    mu, half, tau2 = (sampler.W @ sampler.X.theta[name] for name in ("mu", "half", "tau2"))
    return {"mu": mu, "phi": 2 * half - 1, "tau2": tau2}


def csmc(task: dict[str, Any], returns: np.ndarray) -> dict[str, float]:
    """It starts from a draw of the reference posterior, so it pays for no burn-in."""
    rng, path, draws = np.random.default_rng(task["seed"]), None, []
    mu, phi, tau2 = (rng.normal(task["mean"][n], task["sd"][n]) for n in ("mu", "phi", "tau2"))
    for _ in range(SWEEPS):
        target = state_space_models.Bootstrap(Basic(mu, (phi + 1) / 2, tau2), returns)
        if path is None:
            run = particles.SMC(fk=target, N=FILTER_PARTICLES, store_history=True)
        else:
            run = mcmc.CSMC(fk=target, N=FILTER_PARTICLES, xstar=path)
        run.run()
        path = run.hist.backward_sampling_ON2(1)
        mu, phi, tau2 = given_the_path(np.ravel(path), mu, phi, rng)
        draws.append((mu, phi, tau2))
    return dict(zip(("mu", "phi", "tau2"), np.mean(draws, axis=0), strict=True))


def given_the_path(x: np.ndarray, mu: float, phi: float, rng: np.random.Generator) -> tuple:
    z = x - mu
    squares = (1 - phi**2) * z[0] ** 2 + np.square(z[1:] - phi * z[:-1]).sum()
    tau2 = (0.25 + squares / 2) / rng.gamma(5 + len(x) / 2)

    def rest(value: float) -> float:
        first = stats.norm.logpdf(z[0], scale=np.sqrt(tau2 / (1 - value**2)))
        return first + stats.beta.logpdf((value + 1) / 2, 100, 1.5)

    proposal = rng.normal(z[1:] @ z[:-1] / (z[:-1] @ z[:-1]), np.sqrt(tau2 / (z[:-1] @ z[:-1])))
    if abs(proposal) < 1 and rng.exponential() > rest(phi) - rest(proposal):
        phi = proposal
    weight = 1 - phi**2 + (len(x) - 1) * (1 - phi) ** 2
    centre = ((1 - phi**2) * x[0] + (1 - phi) * (x[1:] - phi * x[:-1]).sum()) / weight
    return rng.normal(centre, np.sqrt(tau2 / weight)), phi, tau2


def main() -> None:
    task = json.load(sys.stdin)
    method, returns = {"smc2": smc2, "csmc": csmc}[task["method"]], np.array(task["returns"])
    np.random.seed(task["seed"])  # noqa: NPY002 (the package draws from the global generator)
    np.seterr(invalid="ignore")  # SMC² filters proposals outside the prior too, then rejects them
    csmc(task, returns[:5])  # compiles its resampling
    started = time.perf_counter()
    means = method(task, returns)
    json.dump({"means": means, "seconds": time.perf_counter() - started}, sys.stdout)


if __name__ == "__main__":
    main()
