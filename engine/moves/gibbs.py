"""The paper's updates of mu, phi and tau2 given the path, for a linear process.

Each is reversible with respect to p(theta | x), which no tempering of the likelihood changes.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.distributions.parameter_priors import Beta, InverseGamma
from tempervol.engine.kernels.layout import from_lanes
from tempervol.engine.kernels.moments import path_sums
from tempervol.engine.moves.target import Target
from tempervol.engine.structures.process import VolatilityProcess


@dataclass(frozen=True)
class PathSums:
    """The sufficient statistics of each particle's path."""

    steps: int
    first: Floats
    last: Floats
    total: Floats
    squares: Floats
    products: Floats

    @classmethod
    def of(cls, paths: Singles, particles: int) -> Self:
        return cls(paths.shape[1], *from_lanes(path_sums(paths), particles))

    def about(self, mu: Floats) -> tuple[Floats, Floats, Floats]:
        """For d = x - mu: the sums of d[t]^2 over all t and over 1 < t < T, and of d[t] d[t - 1].

        For T = 1 the inner sum is -d[1]^2, which keeps the density's formula the same.
        """
        squares = self.squares - 2 * mu * self.total + self.steps * mu**2
        inner = squares - (self.first - mu) ** 2 - (self.last - mu) ** 2
        paired = 2 * self.total - self.first - self.last
        return squares, inner, self.products - mu * paired + (self.steps - 1) * mu**2


Update = Callable[[VolatilityProcess, Floats, PathSums, np.random.Generator], Floats]


def update_mu(
    process: VolatilityProcess, parameters: Floats, sums: PathSums, rng: np.random.Generator
) -> Floats:
    (_, phi, tau2), prior = process.step(parameters), process.prior.priors["mu"]
    assert isinstance(prior, Beta)
    weight = sums.steps * (1 - phi) + 2 * phi
    mean = ((1 - phi) * sums.total + phi * (sums.first + sums.last)) / weight
    deviation = np.sqrt(tau2 / (weight * (1 - phi)))
    return truncated_normal(mean, deviation, prior.lower, prior.upper, rng)


def update_phi(
    process: VolatilityProcess, parameters: Floats, sums: PathSums, rng: np.random.Generator
) -> Floats:
    """Metropolis-Hastings for phi, or alpha, proposing from the Gaussian part of the path's law.

    With two states or fewer there is no such Gaussian, so the proposal is the prior.
    """
    name = "phi" if "phi" in process.prior.names else "alpha"
    prior, current = process.prior.priors[name], process.named(parameters)[name]
    mu, phi, tau2 = process.step(parameters)
    _, inner, products = sums.about(mu)
    if sums.steps > 2:
        inner = np.maximum(inner, 1e-12)
        lowest = -1.0 if name == "phi" else 0.0
        new = truncated_normal(products / inner, np.sqrt(tau2 / inner), lowest, 1.0, rng)
        proposal = new if name == "phi" else (1 - new) * process.stride
        free = prior.free(np.array([proposal, current]))
        log_ratio = np.subtract(*(prior.log_density(free) - prior.log_slope(free)))
    else:
        proposal = prior.natural(np.clip(prior.draw(len(phi), rng), *prior.limits))
        new = proposal if name == "phi" else 1 - proposal / process.stride
        log_ratio = (new - phi) * (products - inner * (new + phi) / 2) / tau2
    log_ratio += 0.5 * np.log((1 - new**2) / (1 - phi**2))
    return np.where(rng.standard_exponential(len(phi)) > -log_ratio, proposal, current)


def update_tau2(
    process: VolatilityProcess, parameters: Floats, sums: PathSums, rng: np.random.Generator
) -> Floats:
    (mu, phi, _), prior = process.step(parameters), process.prior.priors["tau2"]
    assert isinstance(prior, InverseGamma)
    squares, inner, products = sums.about(mu)
    shocks = np.maximum(squares + phi**2 * inner - 2 * phi * products, 0) * process.stride
    gamma = rng.gamma(prior.shape + sums.steps / 2, size=len(mu))
    return np.asarray((prior.scale + shocks / 2) / gamma)


def update_parameters(
    target: Target,
    parameters: Floats,
    path: Singles,
    rng: np.random.Generator,
    *,
    skip: Collection[str] = (),
    reversible: bool = False,
) -> Floats:
    """Each update in turn; there and back again if the sweep as a whole must be `reversible`."""
    process, sums = target.process, PathSums.of(path, parameters.shape[1])
    updates: dict[str, Update] = {
        "mu": update_mu,
        "phi": update_phi,
        "alpha": update_phi,
        "tau2": update_tau2,
    }
    names = [name for name in process.prior.names if name in updates and name not in skip]
    for name in names + names[-2::-1] if reversible else names:
        row, proposal = process.prior.names.index(name), parameters.copy()
        proposal[row] = updates[name](process, parameters, sums, rng)
        prior = process.prior.priors[name]
        free = prior.free(proposal[row])
        accepted = (free > prior.limits[0]) & (free < prior.limits[1])
        if target.tilt and name == "mu":
            gain = target.tilt(proposal) - target.tilt(parameters)
            accepted &= rng.standard_exponential(len(gain)) > -gain
        parameters = np.where(accepted, proposal, parameters)
    return parameters


def truncated_normal(
    mean: Floats, deviation: Floats, lower: float, upper: float, rng: np.random.Generator
) -> Floats:
    """Draws strictly inside the bounds, by inversion in logs on the side where that is accurate.

    scipy's truncnorm does the same, at twenty times the cost of a call.
    """
    side = np.where(mean > (lower + upper) / 2, 1.0, -1.0)
    ends = special.log_ndtr(side * (np.array([[lower], [upper]]) - mean) / deviation)
    share = 1 - rng.random(len(mean))
    level = ends.max(axis=0) + np.log(share + (1 - share) * np.exp(-np.abs(ends[1] - ends[0])))
    margin = 1e-15 * (upper - lower)
    draws = mean + side * deviation * special.ndtri_exp(np.minimum(level, 0))
    return np.asarray(np.clip(draws, lower + margin, upper - margin))
