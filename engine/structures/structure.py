"""How chains of log variances, and any other parameters, make up a model of returns.

Given everything else, each chain is a one-series volatility model for some residuals. So every
move for a chain serves every model, and a model supplies only the updates of the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.data.data import Data
from tempervol.engine.kernels.whitening import weigh_paths
from tempervol.engine.structures.process import NOTHING, Chain, Observed

Tilt = Callable[[Floats], Floats]  # a further log density, of a chain's parameters


@dataclass(frozen=True)
class Likelihood:
    """The product of p(y[t] | states) ^ exponents[t]. An exponent of 0 is a missing value."""

    exponents: Floats  # (time,) or (time, series)
    values: Floats
    covariates: Floats

    @classmethod
    def of(cls, data: Data) -> Self:
        return cls(data.informative.astype(float), data.values, data.covariates)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(self.exponents[rows], self.values[rows], self.covariates[rows])

    def tempered(self, exponent: float, first: int = 0) -> Self:
        """With the rows from index `first` on raised to a power."""
        exponents = self.exponents.copy()
        exponents[first:] *= exponent
        return replace(self, exponents=exponents)


@dataclass
class Stretch:
    """The cloud over the last rows of the data, or all of them. Moves change it in place."""

    parameters: Floats  # (parameters, members)
    paths: list[Singles]  # a block for each chain, and then for any other stored process
    likelihood: Likelihood
    before: list[Singles] | None = None  # the states that the paths follow, if not the start
    lead: Likelihood | None = None  # the row at those states
    factors: Singles | None = None  # drawn for the moment, and never stored

    @property
    def members(self) -> int:
        return int(self.parameters.shape[1])


class Structure(ABC):
    """The parameters are each chain's in turn, and then the structure's own."""

    chains: tuple[Chain, ...]
    other_paths = 0  # processes stored beside the chains, one state a row

    @cached_property
    def rows(self) -> list[slice]:
        """Where each chain's parameters are, and last the structure's own."""
        starts = [0, *accumulate(len(chain.prior) for chain in self.chains)]
        return [*map(slice, starts, [*starts[1:], None])]

    @cached_property
    def strides(self) -> list[int]:
        return [chain.stride for chain in self.chains] + [1] * self.other_paths

    def draw(self, members: int, rng: np.random.Generator) -> Floats:
        """Parameters from the prior."""
        chains = np.concatenate([chain.prior.draw(members, rng) for chain in self.chains])
        return np.concatenate((chains, self._draw_own(chains, rng)))

    def laws(self, stretch: Stretch, chain: int) -> Singles:
        previous = stretch.before[chain] if stretch.before else None
        parameters = stretch.parameters[self.rows[chain]]
        return self.chains[chain].laws(parameters, previous, self._lead(stretch))

    def states(self, stretch: Stretch, chain: int) -> Singles:
        return self.chains[chain].at_returns(stretch.paths[chain])

    def condition(self, stretch: Stretch, rng: np.random.Generator, *, learn: bool) -> None:  # noqa: B027
        """Draw any regimes or factors given the chains, and if `learn` the own parameters too."""

    @abstractmethod
    def observed(self, stretch: Stretch, chain: int) -> Observed:
        """What the chain has to explain, once `condition` has run."""

    def tilt(self, stretch: Stretch, chain: int) -> Tilt | None:
        """What the prior of the own parameters says about this chain's."""
        return None

    def log_likelihood(self, stretch: Stretch) -> Callable[[float], Floats]:
        """As a function of a further power: its log, with regimes and factors integrated out."""
        sites = self.chains[0].sites(self.observed(stretch, 0))
        whole = weigh_paths(self.laws(stretch, 0), sites, stretch.paths[0])[: stretch.members]
        return lambda exponent: exponent * whole

    def slopes(self, newest: Stretch, states: Floats) -> tuple[Floats, Floats]:
        """The slope of one row's log likelihood in each chain's state, and roughly minus its
        curvature. All three are shaped (chains, members). Not needed for a `Plain` structure."""
        raise NotImplementedError

    def _draw_own(self, chains: Floats, rng: np.random.Generator) -> Floats:
        return chains[:0]

    def _lead(self, stretch: Stretch) -> Observed:
        return NOTHING


class Plain(Structure):
    """One chain that observes the returns themselves."""

    def __init__(self, chain: Chain) -> None:
        self.chains = (chain,)

    def observed(self, stretch: Stretch, chain: int) -> Observed:
        return Observed.of(stretch.likelihood.exponents, stretch.likelihood.values)

    def _lead(self, stretch: Stretch) -> Observed:
        return Observed.of(stretch.lead.exponents, stretch.lead.values) if stretch.lead else NOTHING


def normal_slopes(exponents: Floats, squares: Floats, states: Floats) -> tuple[Floats, Floats]:
    """`Structure.slopes` for normal errors with these expected squares."""
    curvature = 0.5 * exponents * squares * np.exp(np.minimum(-states, 60))
    return curvature - 0.5 * exponents, curvature
