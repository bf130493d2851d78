"""The basic stochastic volatility model, for returns in percent.

y[t] = exp(x[t] / 2) e[t]
x[t] = mu + phi (x[t - 1] - mu) + tau n[t]
x[1] ~ N(mu, tau2 / (1 - phi^2))

e and n are independent standard normals.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.chain import LOG_TWO_PI, Sites
from tempervol.engine.kernels.forecasting import simulate_total_variance
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.risk.mixture import ScaleMixture

SIMULATED_PATHS = 65_536


@dataclass(frozen=True)
class Likelihood:
    """The product of p(y[t] | x[t]) ^ exponents[t]. An exponent of 0 is a missing value."""

    exponents: Floats
    squares: Floats

    def __len__(self) -> int:
        return len(self.squares)

    def __getitem__(self, steps: slice) -> Self:
        return type(self)(self.exponents[steps], self.squares[steps])

    def tempered(self, exponent: float, first: int = 0) -> Self:
        """With the observations from index `first` on raised to a power."""
        exponents = self.exponents.copy()
        exponents[first:] *= exponent
        return type(self)(exponents, self.squares)

    def bare_sites(self) -> Sites:
        """Sites with no stand-ins, under which q is the AR(1) law itself."""
        nothing = np.zeros(len(self), np.float32)
        exponents, squares = self.exponents.astype(np.float32), self.squares.astype(np.float32)
        return Sites(exponents, squares, nothing, nothing, nothing)

    def log_newest(self, states: Singles) -> Floats:
        """The log likelihood of the newest observation alone."""
        x = states.astype(np.float64)
        ratio = self.squares[-1] * np.exp(np.minimum(-x, 600))
        return np.asarray(-0.5 * self.exponents[-1] * (LOG_TWO_PI + x + ratio))


def typical_log_variance(squares: Floats) -> float:
    """A moment estimate of mu from squared returns."""
    return float(np.log(squares).mean()) + 1.27  # the log of a squared normal has mean -1.27


def chain_law(parameters: Floats, previous: Singles | None = None) -> Floats:
    """The law of a stretch of path that follows the state `previous`, or that starts the series.

    Its rows are mu, phi, tau2, and the mean (less mu) and variance of the stretch's first state.
    """
    mu, phi, tau2 = parameters
    if previous is None:
        return np.array([mu, phi, tau2, np.zeros_like(mu), tau2 / (1 - phi**2)])
    return np.array([mu, phi, tau2, phi * (previous - mu), tau2])


def draw_state(parameters: Floats, previous: Singles | None, rng: np.random.Generator) -> Singles:
    mu, _, _, mean, variance = chain_law(parameters, previous)
    return np.asarray(mu + mean + np.sqrt(variance) * rng.standard_normal(len(mu)), np.float32)


def state_ahead(parameters: Floats, ends: Singles, horizon: int) -> tuple[Floats, Floats]:
    """The mean (draws, members) and the variance (members,) of x, `horizon` steps after `ends`."""
    mu, phi, tau2 = parameters
    return mu + phi**horizon * (ends - mu), tau2 * (1 - phi ** (2 * horizon)) / (1 - phi**2)


def predict_step(parameters: Floats, weights: Floats, ends: Singles, horizon: int) -> ScaleMixture:
    """The law of the one return `horizon` steps ahead. Its state is integrated by quadrature."""
    return ScaleMixture.from_normals(*state_ahead(parameters, ends, horizon), weights)


def predict_sum(
    parameters: Floats, weights: Floats, ends: Singles, horizon: int, rng: np.random.Generator
) -> ScaleMixture:
    """The law of the sum of the next returns, which is normal given a simulated path of x."""
    starts = np.tile(ends, (max(SIMULATED_PATHS // ends.size, 1), 1))
    totals = simulate_total_variance(to_lanes(parameters), to_lanes(starts), horizon, rng)
    return ScaleMixture.from_draws(np.log(from_lanes(totals, len(weights)), dtype=float), weights)
