"""What a row's series share: the market's shock, and a factor in all their residual variances."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.distributions.scale_mixing import tail_of, variance_grid
from tempervol.engine.lazy import cached_property

_COUPLING = 0.3  # the elasticity of the residual variances to the market's, within a row
_SPREAD = 0.3  # the standard deviation of the rest of their common log variance
_NODES, _NODE_CHANCES = np.array([-math.sqrt(3), 0, math.sqrt(3)]), np.array([1, 4, 1]) / 6
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of a standard normal
_MOST_SKEW = 1.5

# Ahead, the market's log variance wanders about its expected path as an AR(1) process.
_PHI, _TAU, _RESIDUAL_ELASTICITY = 0.97, 0.17, 0.5
_PATHS = 2**13


class Nodes(NamedTuple):
    """A mixture, in each part of which the market's shock is normal."""

    chances: Floats
    means: Floats
    variances: Floats
    residual: Floats  # the factor in the residual variances


@dataclass(frozen=True)
class CommonShocks:
    """The market's shock has mean 0 and variance 1, and the factor has mean 1.

    The shock is a t whose mean moves with its uncertain scale, which skews it.
    """

    tail: float
    asymmetry: float  # the mean of z |z|
    spread: float = _SPREAD

    @cached_property
    def _market(self) -> Nodes:
        """With the factor at its mean in each part."""
        variances, chances = variance_grid(self.tail)
        offsets = np.sqrt(variances) - np.sqrt(variances) @ chances
        scatter = float(np.square(offsets) @ chances)
        skew = min(max(self.asymmetry / (2 * _MEAN_SIZE * scatter), -_MOST_SKEW), _MOST_SKEW)
        total, residual = 1 + skew**2 * scatter, variances**_COUPLING
        means = skew * offsets / math.sqrt(total)
        return Nodes(chances, means, variances / total, residual / (residual @ chances))

    @cached_property
    def nodes(self) -> Nodes:
        chances, means, variances, residual = self._market
        factors = np.exp(self.spread * _NODES)
        return Nodes(
            np.outer(chances, _NODE_CHANCES).ravel(),
            means.repeat(len(_NODES)),
            variances.repeat(len(_NODES)),
            np.outer(residual, factors / (factors @ _NODE_CHANCES)).ravel(),
        )

    @property
    def flatness(self) -> float:
        """Of the residuals, if the factor were all that is uncertain in their variance."""
        market = self._market
        return float(np.sqrt(market.residual) @ market.chances) * math.exp(-(self.spread**2) / 8)

    def log_density(self, shocks: Floats, log_factors: Floats) -> Floats:
        """Of the market's shock and the factor's log, shaped (shocks, factors)."""
        chances, means, variances, residual = self._market
        market = np.log(chances / np.sqrt(variances) + 1e-300)
        market = market - 0.5 * np.square(shocks[:, None] - means) / variances
        centres = np.log(residual) - self.spread**2 / 2
        factor = -0.5 * np.square((log_factors - centres[:, None]) / self.spread)
        first, second = market.max(axis=1, keepdims=True), factor.max(axis=0)
        total = np.exp(market - first) @ np.exp(factor - second) / (math.tau * self.spread)
        return np.asarray(np.log(total + 1e-300) + first + second)

    def paths(
        self, steps: int, count: int, leverage: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The shocks and the factors, shaped (steps, count). A fall raises the variances after it:
        `leverage` is minus the correlation."""
        nodes, shocks, factors = self.nodes, np.empty((steps, count)), np.empty((steps, count))
        levels = (np.arange(count) + 0.5) / count
        chosen = nodes.chances.cumsum().searchsorted(levels * (1 - 1e-12))
        state, variance, deviations = np.zeros(count), 0.0, np.sqrt(nodes.variances)
        scores = special.ndtri(levels)
        for step in range(steps):
            parts, noise = rng.permutation(chosen), rng.permutation(scores)
            shock = nodes.means[parts] + deviations[parts] * noise
            shocks[step] = shock * np.exp(state / 2 - variance / 4)
            logs = _RESIDUAL_ELASTICITY * (state - _RESIDUAL_ELASTICITY * variance / 2)
            factors[step] = nodes.residual[parts] * np.exp(logs)
            news = math.sqrt(1 - leverage**2) * rng.standard_normal(count) - leverage * noise
            state, variance = _PHI * state + _TAU * news, _PHI**2 * variance + _TAU**2
        return shocks, factors

    def summed(self, variances: Floats, leverage: float) -> Self:
        """The law of this family that is most like that of a sum of the next steps, which have
        these shares of the market's variance. The same random numbers serve every day."""
        shares = variances / variances.sum()
        shocks, factors = self.paths(len(shares), _PATHS, leverage, np.random.default_rng(0))
        sums = np.sqrt(shares) @ shocks
        sums = (sums - sums.mean()) / sums.std()
        law = type(self)(
            float(tail_of(np.abs(sums).mean() / _MEAN_SIZE)), float(np.mean(sums * np.abs(sums)))
        )
        logs, chances = np.log(law._market.residual), law._market.chances
        rest = np.log(shares @ factors).var() - np.square(logs - logs @ chances) @ chances
        return type(self)(law.tail, law.asymmetry, math.sqrt(max(rest, 0.01)))
