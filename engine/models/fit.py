"""What every model and every fit offers, whatever its kind."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.data.data import Data
from tempervol.engine.data.units import PERCENT_PER, Unit
from tempervol.engine.errors import TooLittleDataError, require
from tempervol.engine.evaluation.scores import Outlook, Score
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.summaries import Summary, summarise
from tempervol.engine.smc.tempering import OnStage

LONGEST_HORIZON = 250
LARGEST_SEED = 2**63 - 1

FitType = TypeVar("FitType", bound="Fit", covariant=True)


class MismatchError(Exception):
    """A snapshot is not one of this model and these returns."""


@dataclass(frozen=True)
class Snapshot:
    """A fit as plain arrays. The head is small, and enough to forecast from.

    A block that an update has not changed is the same object in the next snapshot.
    """

    head: Mapping[str, Array]
    blocks: Mapping[str, Singles]


@dataclass(frozen=True)
class Health:
    particles: int
    ess: float
    diversity: float  # the ESS when particles with the same parameters count as one


@dataclass(frozen=True, kw_only=True)
class Model(ABC, Generic[FitType]):
    """`unit` is that of every input and output. The same `seed` and data give the same results."""

    unit: Unit
    seed: int = field(default_factory=lambda: secrets.randbelow(2**32))

    def __post_init__(self) -> None:
        require(self.unit in PERCENT_PER, f"unit must be percent or decimal, not {self.unit!r}")
        require(
            isinstance(self.seed, int) and 0 <= self.seed <= LARGEST_SEED,
            f"seed must be a whole number from 0 to {LARGEST_SEED}, not {self.seed!r}",
        )

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return ()

    @property
    def _per_percent(self) -> float:
        return 1 / PERCENT_PER[self.unit]

    @abstractmethod
    def start(self) -> FitType:
        """The fit to no data, ready for `update`."""

    def fit(
        self,
        returns: ArrayLike,
        *,
        covariates: ArrayLike | None = None,
        on_stage: OnStage | None = None,
    ) -> FitType:
        """Fit a history at once, by density tempering. None or NaN is a missing value.

        `on_stage(stage, exponent)` is called as the exponent rises to 1.
        """
        data = self._data(returns, covariates)
        require(len(data), "there are no returns to fit")
        return self._fit(data, on_stage)

    @abstractmethod
    def memory(self, steps: int) -> int:
        """About how many bytes it takes, at the peak, to fit or update this many steps."""

    @abstractmethod
    def _data(self, returns: ArrayLike, covariates: ArrayLike | None) -> Data:
        """Check new rows and convert them."""

    @abstractmethod
    def _fit(self, data: Data, on_stage: OnStage | None) -> FitType: ...

    @abstractmethod
    def _restore(self, snapshot: Snapshot, data: Data | None) -> FitType: ...


class Fit(ABC):
    """A model's posterior after `t` returns. It never changes: an update gives a new fit."""

    def __init__(self, model: "Model[Fit]", t: int, informed: bool, data: Data | None) -> None:
        self.model = model
        self.t = t
        self._informed = informed  # whether anything has been learned yet
        self._history = data  # None when restored from a head alone

    @property
    @abstractmethod
    def log_evidence(self) -> float:
        """The log marginal likelihood of the returns, as densities in the model's unit."""

    @cached_property
    @abstractmethod
    def outlook(self) -> Outlook | None:
        """The next step's forecast in brief. None until something has been learned."""

    @abstractmethod
    def draws(self) -> tuple[dict[str, Floats], Floats]:
        """Each parameter's draws by name, and their weights."""

    @abstractmethod
    def health(self) -> Health: ...

    @abstractmethod
    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        """Reasons to doubt the forecasts. `intraday` excuses very small returns."""

    def parameters(self) -> dict[str, Summary]:
        draws, weights = self.draws()
        return dict(zip(draws, summarise(np.array([*draws.values()]), weights), strict=True))

    def update(
        self, returns: ArrayLike, *, covariates: ArrayLike | None = None
    ) -> tuple[Self, list[Score]]:
        """Add one row or many, by data tempering. Returns the new fit and a score for each row."""
        fit, scores = self, []
        for following, score in self.steps(returns, covariates=covariates):
            fit = following
            scores.append(score)
        return fit, scores

    def steps(
        self,
        returns: ArrayLike,
        *,
        covariates: ArrayLike | None = None,
        on_stage: OnStage | None = None,
    ) -> Iterator[tuple[Self, Score]]:
        """As `update`, but yielding the fit and the score after each row."""
        data, fit = self._data.followed_by(self.model._data(returns, covariates)), self
        for t in range(self.t + 1, len(data) + 1):
            fit, score = fit._step(data.first(t), on_stage)
            yield fit, score

    @abstractmethod
    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        """Absorb the last row of `data`."""

    @abstractmethod
    def _snapshot(self) -> Snapshot: ...

    @property
    def _data(self) -> Data:
        assert self._history is not None, "this fit was restored without its history"
        return self._history

    def _check_forecast(self, horizon: int) -> None:
        require(
            isinstance(horizon, int) and 1 <= horizon <= LONGEST_HORIZON,
            f"horizon must be a whole number from 1 to {LONGEST_HORIZON}, not {horizon!r}",
        )
        if not self._informed:
            raise TooLittleDataError(
                "there is nothing to forecast from: the model has seen no return "
                "that is not missing or stale"
            )
