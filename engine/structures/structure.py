"""How processes of log variances, and any other parameters, make up a model of returns.

Given everything else, each process is a one-series volatility model for some residuals. So every
move for a process serves every model, and a model supplies only the updates of the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np

from tempervol.engine.arrays import Flags, Floats, Singles
from tempervol.engine.data.data import Data
from tempervol.engine.errors import require
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.layout import shared
from tempervol.engine.kernels.process import MEASUREMENT
from tempervol.engine.kernels.whitening import weigh_paths
from tempervol.engine.structures.process import NOTHING, Feature, Observed, VolatilityProcess

if TYPE_CHECKING:
    from tempervol.engine.structures.regression import Regression

Tilt = Callable[[Floats], Floats]  # a further log density, of a process's parameters


@dataclass(frozen=True)
class Likelihood:
    """The product of p(y[t] | states) ^ exponents[t]. An exponent of 0 is a missing value."""

    exponents: Floats  # (time,) or (time, series)
    values: Floats
    covariates: Floats
    present: Flags  # which values there are, whatever their power
    measurements: Floats | None = None  # of one series' variance, as logs; NaN for none

    @classmethod
    def of(cls, data: Data) -> Self:
        return cls(data.informative.astype(float), data.values, data.covariates, data.informative)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Self:
        parts: list[Any] = [each if each is None else each[rows] for each in vars(self).values()]
        return type(self)(*parts)

    @property
    def observed(self) -> Observed:
        """For a process that sees one series' values as they are."""
        parts, logs = self.present.astype(float), None
        if self.measurements is not None:
            parts[self.present & ~np.isnan(self.measurements)] = MEASUREMENT
            logs = shared(np.nan_to_num(self.measurements))
        return Observed(self.exponents, shared(self.values), parts, logs)

    @property
    def rows_seen(self) -> int:
        return int(np.count_nonzero(self.exponents.reshape(len(self), -1).any(axis=1)))

    def tempered(self, exponent: float, first: int = 0) -> Self:
        """With the rows from index `first` on raised to a power."""
        exponents = self.exponents.copy()
        exponents[first:] *= exponent
        return replace(self, exponents=exponents)


@dataclass
class Window:
    """The cloud over the last rows of the data, or all of them. Moves change it in place."""

    parameters: Floats  # (parameters, particles)
    paths: list[Singles]  # a block for each process, and then for any other stored process
    likelihood: Likelihood
    before: list[Singles] | None = None  # the states that the paths follow, if not the start
    lead: Likelihood | None = None  # the row at those states
    factors: Singles | None = None  # drawn for the moment, and never stored

    @property
    def particles(self) -> int:
        return int(self.parameters.shape[1])


@dataclass(frozen=True)
class Traits:
    """What a structure declares of itself, so that no sampler need ask which one it has."""

    features: frozenset[Feature]  # of a process, that its weights and moves allow for
    shared_residuals: bool  # every particle sees the same ones, so one guide serves them all
    approximation: Literal["series", "factors"] | None  # what a batch fit can start from
    tempers_all_rows: bool  # whether a power of the whole likelihood leaves it undistorted


class Structure(ABC):
    """The parameters are each process's in turn, and then the structure's own."""

    other_paths = 0  # stored beside the log variances, one state a row

    def __init__(self, processes: Sequence[VolatilityProcess], traits: Traits) -> None:
        ignored = {name for each in processes for name in each.features} - traits.features
        require(not ignored, f"this kind of model cannot have {' or '.join(sorted(ignored))}")
        self.processes, self.traits = tuple(processes), traits

    @property
    def regression(self) -> "Regression | None":
        """Itself, if its own parameters are the coefficients of a linear mean."""
        return None

    @cached_property
    def rows(self) -> list[slice]:
        """Where each process's parameters are, and last the structure's own."""
        starts = [0, *accumulate(len(process.prior) for process in self.processes)]
        return [*map(slice, starts, [*starts[1:], None])]

    @cached_property
    def strides(self) -> list[int]:
        return [process.stride for process in self.processes] + [1] * self.other_paths

    def draw(self, particles: int, rng: np.random.Generator) -> Floats:
        """Parameters from the prior."""
        processes = np.concatenate(
            [process.prior.draw(particles, rng) for process in self.processes]
        )
        return np.concatenate((processes, self._draw_own(processes, rng)))

    def laws(self, window: Window, process: int) -> Singles:
        previous = window.before[process] if window.before else None
        parameters = window.parameters[self.rows[process]]
        return self.processes[process].laws(parameters, previous, self._lead(window))

    def states(self, window: Window, process: int) -> Singles:
        return self.processes[process].at_returns(window.paths[process])

    def condition(self, window: Window, rng: np.random.Generator, *, learn: bool) -> None:  # noqa: B027
        """Draw regimes or factors given the processes, and if `learn` the own parameters too."""

    @abstractmethod
    def observed(self, window: Window, process: int) -> Observed:
        """What the process has to explain, once `condition` has run."""

    def tilt(self, window: Window, process: int) -> Tilt | None:
        """What the prior of the own parameters says about this process's."""
        return None

    def log_likelihood(self, window: Window) -> Callable[[float], Floats]:
        """As a function of a further power: its log, with regimes and factors integrated out."""
        sites = self.processes[0].sites(self.observed(window, 0))
        whole = weigh_paths(self.laws(window, 0), sites, window.paths[0])[: window.particles]
        return lambda exponent: exponent * whole

    def slopes(self, newest: Window, states: Floats) -> tuple[Floats, Floats]:
        """The slope of one row's log likelihood in each process's state, and roughly minus its
        curvature. All three are shaped (processes, particles). Not needed with shared residuals."""
        raise NotImplementedError

    def combine(
        self,
        parameters: Floats,
        shocks: Sequence[Floats],
        covariates: Floats,
        ends: Singles | None,
        rng: np.random.Generator,
    ) -> Floats:
        """Simulated returns, shaped (steps, particles) or (steps, particles, series), from those
        of each process by itself. `ends` are all the paths' last states, if there are any."""
        return shocks[0]

    def _draw_own(self, processes: Floats, rng: np.random.Generator) -> Floats:
        return processes[:0]

    def _lead(self, window: Window) -> Observed:
        return NOTHING


class Plain(Structure):
    """One process that observes the returns themselves."""

    def __init__(self, process: VolatilityProcess) -> None:
        features = frozenset[Feature](get_args(Feature))
        super().__init__([process], Traits(features, True, "series", not process.form.leverage))

    def observed(self, window: Window, process: int) -> Observed:
        return window.likelihood.observed

    def _lead(self, window: Window) -> Observed:
        return window.lead.observed if window.lead else NOTHING


def normal_slopes(exponents: Floats, squares: Floats, states: Floats) -> tuple[Floats, Floats]:
    """`Structure.slopes` for normal errors with these expected squares."""
    curvature = 0.5 * exponents * squares * np.exp(np.minimum(-states, EXP_LIMIT))
    return curvature - 0.5 * exponents, curvature
