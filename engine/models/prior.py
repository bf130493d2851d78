"""The prior of an AR(1) log variance, and its parameters on an unbounded scale."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.errors import require
from tempervol.engine.models.units import PERCENT_PER, Unit

PARAMETER_NAMES = ("mu", "phi", "tau2")

# What single precision can hold: |phi| < 1 - 4e-9, and 2e-9 < tau2 < 150. The priors that can be
# chosen put next to no mass outside.
_LOWEST = np.array([[-30.0], [-20.0], [-20.0]])
_HIGHEST = np.array([[30.0], [20.0], [5.0]])


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Independent priors. Whatever is left out keeps its default.

    mu is uniform between `mu_bounds`, as a log variance in the model's unit. The default spans
    volatilities from 0.00005% to 400% a step. (phi + 1) / 2 is Beta(a, b). tau2 is inverse gamma.
    """

    mu_bounds: tuple[float, float] | None = None
    phi_a: float = 20.0
    phi_b: float = 1.5
    tau2_shape: float = 2.5
    tau2_scale: float = 0.075

    def __post_init__(self) -> None:
        if self.mu_bounds is not None:
            lower, upper = self.mu_bounds
            require(
                lower >= -40 and lower + 0.01 <= upper <= 20,
                "the bounds of mu must lie within -40 and 20, the lower at least 0.01 below",
            )
        require(0.5 <= self.phi_a <= 1e5, "phi's a must be between 0.5 and 100000")
        require(0.5 <= self.phi_b <= 1e5, "phi's b must be between 0.5 and 100000")
        require(1 <= self.tau2_shape <= 1e5, "tau2's shape must be between 1 and 100000")
        require(
            1e-6 <= self.tau2_scale / self.tau2_shape <= 2,
            "tau2's scale must be between 0.000001 and 2 times its shape",
        )


@dataclass(frozen=True)
class ChainPrior:
    """A prior for returns in percent. Parameters are arrays shaped (3, members)."""

    lower: float = -20.0
    upper: float = 12.0
    a: float = Prior.phi_a
    b: float = Prior.phi_b
    shape: float = Prior.tau2_shape
    scale: float = Prior.tau2_scale

    def draw(self, members: int, rng: np.random.Generator) -> Floats:
        free = np.array(
            [
                rng.logistic(size=members),
                np.log(rng.gamma(self.a, size=members) / rng.gamma(self.b, size=members)),
                np.log(self.scale / rng.gamma(self.shape, size=members)),
            ]
        )
        return self.natural(np.clip(free, _LOWEST + 0.1, _HIGHEST - 0.1))

    def natural(self, free: Floats) -> Floats:
        """(mu, phi, tau2) from unbounded coordinates. Finite even where the prior is zero."""
        level, persistence, spread = np.clip(free, _LOWEST, _HIGHEST)
        mu = self.lower + (self.upper - self.lower) * special.expit(level)
        return np.array([mu, np.tanh(persistence / 2), np.exp(spread)])

    def free(self, parameters: Floats) -> Floats:
        mu, phi, tau2 = parameters
        level = special.logit((mu - self.lower) / (self.upper - self.lower))
        return np.array([level, special.logit((phi + 1) / 2), np.log(tau2)])

    def log_density(self, free: Floats) -> Floats:
        """The normalised density of the unbounded coordinates."""
        level, persistence, spread = np.clip(free, _LOWEST, _HIGHEST)
        density = (
            special.log_expit(level)
            + special.log_expit(-level)
            + self.a * special.log_expit(persistence)
            + self.b * special.log_expit(-persistence)
            - special.betaln(self.a, self.b)
            + self.shape * (math.log(self.scale) - spread)
            - self.scale * np.exp(-spread)
            - math.lgamma(self.shape)
        )
        return np.where(_inside(free), density, -np.inf)

    def supports(self, parameters: Floats) -> Flags:
        return _inside(self.free(parameters))


def _inside(free: Floats) -> Flags:
    return np.asarray(((free > _LOWEST) & (free < _HIGHEST)).all(axis=0))


PAPER = ChainPrior(lower=-10.0, upper=10.0, a=100.0, b=1.5, shape=5.0, scale=0.25)


def in_percent(prior: Prior | str, unit: Unit) -> ChainPrior:
    if not isinstance(prior, Prior):
        require(prior == "paper", f'prior must be a Prior or "paper", not {prior!r}')
        return PAPER
    chain = ChainPrior(a=prior.phi_a, b=prior.phi_b, shape=prior.tau2_shape, scale=prior.tau2_scale)
    if prior.mu_bounds is None:
        return chain
    shift = 2 * math.log(PERCENT_PER[unit])
    return replace(chain, lower=prior.mu_bounds[0] + shift, upper=prior.mu_bounds[1] + shift)
