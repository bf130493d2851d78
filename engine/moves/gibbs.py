"""The paper's updates of mu, phi and tau2 given the path.

Each is reversible with respect to p(theta | x), which no tempering of the likelihood changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.layout import from_lanes
from tempervol.engine.kernels.moments import path_sums
from tempervol.engine.models.prior import ChainPrior


@dataclass(frozen=True)
class PathSums:
    """The sufficient statistics of each member's path."""

    steps: int
    first: Floats
    last: Floats
    total: Floats
    squares: Floats
    products: Floats

    @classmethod
    def of(cls, paths: Singles, members: int) -> Self:
        return cls(paths.shape[1], *from_lanes(path_sums(paths), members))

    def about(self, mu: Floats) -> tuple[Floats, Floats, Floats]:
        """For d = x - mu: the sums of d[t]^2 over all t and over 1 < t < T, and of d[t] d[t - 1].

        For T = 1 the inner sum is -d[1]^2, which keeps the density's formula the same.
        """
        squares = self.squares - 2 * mu * self.total + self.steps * mu**2
        inner = squares - (self.first - mu) ** 2 - (self.last - mu) ** 2
        paired = 2 * self.total - self.first - self.last
        return squares, inner, self.products - mu * paired + (self.steps - 1) * mu**2


Update = Callable[[Floats, PathSums, ChainPrior, np.random.Generator], Floats]


def update_mu(
    parameters: Floats, sums: PathSums, prior: ChainPrior, rng: np.random.Generator
) -> Floats:
    _, phi, tau2 = parameters
    weight = sums.steps * (1 - phi) + 2 * phi
    mean = ((1 - phi) * sums.total + phi * (sums.first + sums.last)) / weight
    deviation = np.sqrt(tau2 / (weight * (1 - phi)))
    mu = truncated_normal(mean, deviation, prior.lower, prior.upper, rng)
    return np.array([mu, phi, tau2])


def update_phi(
    parameters: Floats, sums: PathSums, prior: ChainPrior, rng: np.random.Generator
) -> Floats:
    """Metropolis-Hastings, proposing from the Gaussian part of the path's density.

    With two states or fewer there is no such Gaussian, so the proposal is the prior.
    """
    mu, phi, tau2 = parameters
    _, inner, products = sums.about(mu)
    if sums.steps > 2:
        inner = np.maximum(inner, 1e-12)
        proposal = truncated_normal(products / inner, np.sqrt(tau2 / inner), -1.0, 1.0, rng)
        log_ratio = (prior.a - 1) * np.log((1 + proposal) / (1 + phi))
        log_ratio += (prior.b - 1) * np.log((1 - proposal) / (1 - phi))
    else:
        proposal = prior.draw(len(phi), rng)[1]
        log_ratio = (proposal - phi) * (products - inner * (proposal + phi) / 2) / tau2
    log_ratio += 0.5 * np.log((1 - proposal**2) / (1 - phi**2))
    accepted = rng.standard_exponential(len(phi)) > -log_ratio
    return np.array([mu, np.where(accepted, proposal, phi), tau2])


def update_tau2(
    parameters: Floats, sums: PathSums, prior: ChainPrior, rng: np.random.Generator
) -> Floats:
    mu, phi, _ = parameters
    squares, inner, products = sums.about(mu)
    shocks = np.maximum(squares + phi**2 * inner - 2 * phi * products, 0)
    tau2 = (prior.scale + shocks / 2) / rng.gamma(prior.shape + sums.steps / 2, size=len(mu))
    return np.array([mu, phi, tau2])


SWEEP: tuple[Update, ...] = (update_mu, update_phi, update_tau2)
REVERSIBLE_SWEEP: tuple[Update, ...] = (update_mu, update_phi, update_tau2, update_phi, update_mu)


def update_parameters(
    parameters: Floats,
    paths: Singles,
    prior: ChainPrior,
    rng: np.random.Generator,
    updates: tuple[Update, ...] = SWEEP,
) -> Floats:
    sums = PathSums.of(paths, parameters.shape[1])
    for update in updates:
        proposal = update(parameters, sums, prior, rng)
        parameters = np.where(prior.supports(proposal), proposal, parameters)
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
