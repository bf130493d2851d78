"""What every model and every fit offers, whatever its kind."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array, Flags, Floats, Singles
from tempervol.engine.constants import LARGEST_SEED, LONGEST_HORIZON, SERVED_LEVEL
from tempervol.engine.data import frames
from tempervol.engine.data.data import Data, check_covariates
from tempervol.engine.data.holdings import holdings_of
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import LARGEST_RETURN, PERCENT_PER, Unit, scale_of, to_percent
from tempervol.engine.errors import InvalidInputError, TooLittleDataError, require
from tempervol.engine.evaluation.scores import Outlook, Score
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast import min_variance
from tempervol.engine.forecast.joint import JointForecast, Portfolio
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.summaries import Ranking, Summary, summary_of
from tempervol.engine.lazy import cached_property
from tempervol.engine.models.display import FitSummary, call_of, summary_table
from tempervol.engine.smc.streams import Streams
from tempervol.engine.smc.tempering import OnStage

if TYPE_CHECKING:
    import pandas as pd

_MOST_SIMULATED = 10**8  # values

FitType = TypeVar("FitType", bound="Fit", covariant=True)


class MismatchError(Exception):
    """A snapshot is not a sound one of this model and these returns."""


@dataclass(frozen=True)
class Snapshot:
    """A fit as plain arrays. The head is small, and enough to forecast from.

    A block that an update has not changed is the same object in the next snapshot.
    """

    head: Mapping[str, Array]
    blocks: Mapping[str, Singles]


@dataclass(frozen=True)
class Health:
    """The state of a fit's cloud."""

    particles: int
    ess: float
    diversity: float  # the ESS when particles with the same parameters count as one
    collapsed: bool = False  # whether the particles themselves show that they are no posterior
    recoveries: int = 0  # how often a collapsed cloud has been replaced by a batch fit


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC, Generic[FitType]):
    """unit: that of every input and output. `absolute` is the series' own, such as money.
    seed: the same seed and data give the same results.
    rounded: whether the returns are changes in a level that is quoted to a tick, as a yield is.
        A panel may name the series that are.
    scale: for an absolute unit, what counts as a move of 1%. By default, about 20 times the first.
    """

    unit: Unit
    seed: int = field(default_factory=lambda: secrets.randbelow(2**32))
    rounded: bool | Sequence[str] = False
    scale: float | None = None

    def __post_init__(self) -> None:
        require(
            self.unit in PERCENT_PER,
            f"unit must be percent, decimal or absolute, not {self.unit!r}",
        )
        require(
            self.scale is None or (self.unit == "absolute" and 1e-30 < self.scale < 1e30),
            "scale must be above zero, and goes with the unit absolute",
        )
        if not isinstance(self.rounded, bool):
            object.__setattr__(self, "rounded", tuple(self.rounded))
            for name in set(self.rounded).difference(self.series_names):
                raise InvalidInputError(f"rounded: there is no series {name!r}")
        require(
            isinstance(self.seed, int) and 0 <= self.seed <= LARGEST_SEED,
            f"seed must be a whole number from 0 to {LARGEST_SEED}, not {self.seed!r}",
        )

    def __repr__(self) -> str:
        return call_of(self)

    @property
    @abstractmethod
    def series_names(self) -> tuple[str, ...]: ...

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return ()

    @property
    def _per_percent(self) -> float:
        return self.scale or 1 / PERCENT_PER[self.unit]

    @abstractmethod
    def start(self) -> FitType:
        """The fit to no data, ready for `update`."""

    def fit(
        self,
        returns: ArrayLike | Observations,
        *,
        covariates: ArrayLike | None = None,
        measurements: ArrayLike | None = None,
        times: ArrayLike | None = None,
        on_stage: OnStage | None = None,
    ) -> FitType:
        """Fit a history at once, by density tempering. None or NaN is a missing value.

        Dated pandas rows are put in order of time, and a panel's columns are matched by name.
        Other rows can be given `times`. `measurements` are for a model with a `measure`.
        `on_stage(stage, exponent)` is called as the exponent rises to 1.
        """
        rows = Observations.of(
            returns, covariates=covariates, measurements=measurements, times=times
        )
        model = self._scaled_to(rows)
        data = model._checked(rows)
        require(len(data), "there are no returns to fit")
        return model._fit(data, on_stage)

    def simulate(
        self,
        steps: int,
        parameters: Mapping[str, float | Summary],
        *,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Returns drawn from the model at these parameters, from its stationary state.

        `parameters` are named as a fit names them, and a fit's own `parameters()` will do. The
        result is shaped (steps,), or (steps, series) for a panel. It depends on `seed`. A moving
        baseline has no stationary state: it starts at 1, and wanders.
        """
        _check_size(steps=steps, series=len(self.series_names))
        values = {k: v.mean if isinstance(v, Summary) else v for k, v in parameters.items()}
        future = self._future(covariates, steps)
        return self._simulate(values, future, Streams(self.seed, 0).simulation())

    def _scaled_to(self, rows: Observations) -> Self:
        """The model with its scale settled, if it needs one and any of these rows moves."""
        if self.unit != "absolute" or self.scale:
            return self
        scale = scale_of(self._data(self._plain(rows)).returns)
        return replace(self, scale=scale) if scale else self

    def _plain(self, rows: Observations) -> Observations:
        return rows.without_pandas(self.series_names, self.covariate_names)

    def _checked(self, returns: ArrayLike | Observations, **parts: Any) -> Data:
        rows = self._plain(Observations.of(returns, **parts))
        if self.scale:
            values = to_percent(rows.returns, self.unit) / self.scale
            for value in values[np.abs(values) > LARGEST_RETURN][:1]:
                raise InvalidInputError(
                    f"the value {value * self.scale:g} is over {LARGEST_RETURN:,.0f} times the "
                    f"model's scale, {self.scale:g}. If it is right, set a larger scale"
                )
            rows = replace(rows, returns=values)
        named = self.series_names if self.rounded is True else self.rounded or ()
        data = self._data(rows)
        require(
            rows.measurements is None or data.measures is not None,
            "measurements need a model with a measure",
        )
        return data.as_rounded(np.isin(self.series_names, named)) if named else data

    def _future(self, covariates: ArrayLike | None, steps: int) -> Floats:
        """The covariates of the steps ahead, shaped (steps, covariates)."""
        names = self.covariate_names
        require(
            covariates is not None or not names,
            f"this model needs the values of {', '.join(names)} for each of the steps ahead",
        )
        return check_covariates(
            frames.covariates_of(covariates, names), names, np.ones(steps, bool)
        )

    @abstractmethod
    def _simulate(
        self, parameters: Mapping[str, float], covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        """One step for each row of `covariates`."""

    @abstractmethod
    def memory(self, steps: int) -> int:
        """About how many bytes it takes, at the peak, to fit or update this many steps."""

    @abstractmethod
    def _data(self, rows: Observations) -> Data:
        """Check new rows and convert them."""

    @abstractmethod
    def _fit(self, data: Data, on_stage: OnStage | None) -> FitType: ...

    @abstractmethod
    def _restore(self, snapshot: Snapshot, data: Data | None) -> FitType: ...


class Fit(ABC):
    """A model's posterior after `t` returns. It never changes: an update gives a new fit.

    A forecast is of the sum of the next `horizon` returns or, unless `cumulative`, of the last of
    them alone. `weights` are by the names of the series: by default, equal weights on the active
    ones. One series is a portfolio of one.
    """

    def __init__(self, model: "Model[Fit]", t: int, informed: bool, data: Data | None) -> None:
        self.model = model
        self.t = t
        self._informed = informed  # whether anything has been learned yet
        self._history = data  # None when restored from a head alone

    def __repr__(self) -> str:
        ahead = self.outlook
        risk = f", volatility {ahead.volatility:.4g}, VaR {ahead.var:.4g}" if ahead else ""
        return f"<{self.model!r} after {self.t} rows{risk}>"

    @property
    @abstractmethod
    def log_evidence(self) -> float:
        """The log marginal likelihood of the returns, as densities in the model's unit."""

    @cached_property
    def outlook(self) -> Outlook | None:
        """The next step's forecast in brief. None until something has been learned, and for a
        model with covariates."""
        known = self._informed and not self.model.covariate_names
        return Outlook.of(self._next_law()) if known else None

    @property
    def active_series(self) -> list[str]:
        """Those in the default portfolios. A panel's need 10 returns, one in the last 20 rows."""
        return [name for name, on in zip(self.model.series_names, self._active, strict=True) if on]

    @property
    def recoveries(self) -> int:
        """How often a collapsed cloud has been replaced by a batch fit of the rows so far."""
        return 0

    @abstractmethod
    def draws(self) -> tuple[dict[str, Floats], Floats]:
        """Each parameter's draws by name, and their weights."""

    @abstractmethod
    def health(self) -> Health: ...

    @abstractmethod
    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        """Reasons to doubt the forecasts. `intraday` excuses very small returns."""

    def parameters(self) -> dict[str, Summary]:
        return {name: summary_of(row) for name, row in self._estimates().items()}

    def summary(self) -> FitSummary:
        """The parameters, the next forecast and any warnings, to print."""
        first, last = self._labels(1, self.t)[[0, -1]] if self.t else (None, None)
        return FitSummary(
            repr(self.model),
            self.t,
            first,
            last,
            self.log_evidence,
            self.parameters(),
            self.outlook,
            self.warnings(),
        )

    def predictive(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        weights: Mapping[str, float] | None = None,
        covariates: ArrayLike | None = None,
    ) -> Mixture:
        """The law of the return, or of a portfolio's.

        A model with covariates needs their future values, shaped (horizon, covariates).
        """
        return self._ahead(horizon, cumulative, covariates).predictive(self._holdings(weights))

    def covariance(self, horizon: int = 1, *, cumulative: bool = True) -> Floats:
        """The predictive covariance. It is NaN for a series that has had no return."""
        covariance = self._ahead(horizon, cumulative).covariance
        return np.where(np.outer(self._seen, self._seen), covariance, np.nan)

    def portfolio(
        self,
        weights: Mapping[str, float] | None = None,
        *,
        level: float = SERVED_LEVEL,
        horizon: int = 1,
        cumulative: bool = True,
    ) -> Portfolio:
        """The risk of any weights, and each position's part in it. Series left out have none."""
        joint, holdings = self._ahead(horizon, cumulative), self._holdings(weights)
        law, names = joint.predictive(holdings), self.model.series_names
        risk = law.risk(level)
        parts = dict(zip(names, joint.contributions(holdings, law, risk), strict=True))
        return Portfolio(dict(zip(names, holdings.tolist(), strict=True)), law, risk, parts)

    def min_variance(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        min_weight: float = -math.inf,
        max_weight: float = math.inf,
    ) -> tuple[dict[str, float], dict[str, Summary]]:
        """The weights on the active series, adding up to 1, with the least predictive variance;
        and, for a panel, how each would vary if the covariance were known, over its draws."""
        joint, active, names = self._ahead(horizon, cumulative), self._active, self.active_series
        min_variance.check_bounds(len(names), min_weight, max_weight)
        best = min_variance.solve(joint.covariance[np.ix_(active, active)], min_weight, max_weight)
        spread = self._weight_spread(joint, min_weight, max_weight)
        return dict(zip(names, best.tolist(), strict=True)), dict(zip(names, spread, strict=False))

    def for_bar(self, time: Any) -> Self:
        """The same fit, forecasting from a next bar at this time instead of the usual next one."""
        raise InvalidInputError('the time of the next bar needs the seasonality "time_of_day"')

    def simulate(
        self,
        horizon: int = 1,
        paths: int = 1000,
        *,
        seed: int = 0,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Equally likely paths of the next returns, with the uncertainty about the parameters and
        the volatility. They are shaped (paths, horizon), or (paths, horizon, series) for a panel.
        """
        self._check_forecast(horizon)
        _check_size(horizon=horizon, paths=paths, series=len(self.model.series_names))
        require(isinstance(seed, int) and seed >= 0, "seed must be a whole number, 0 or more")
        rng = Streams(self.model.seed, self.t).simulation(seed)
        returns = self._trajectories(self.model._future(covariates, horizon), paths, rng)
        return np.where(self._seen, returns, np.nan)

    @abstractmethod
    def smoothed_volatility(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        weights: Mapping[str, float] | None = None,
    ) -> list[Summary]:
        """The volatility at t = first, ..., last, given all the data."""

    def volatility_frame(self, weights: Mapping[str, float] | None = None) -> "pd.DataFrame":
        """`smoothed_volatility` as a table, by date if the rows were dated and otherwise by t."""
        label = "t" if self._data.times is None else "time"
        rows = self.smoothed_volatility(weights=weights)
        return summary_table(rows, self._labels(1, self.t), label)

    def covariance_frame(self, horizon: int = 1, *, cumulative: bool = True) -> "pd.DataFrame":
        names, matrix = self.model.series_names, self.covariance(horizon, cumulative=cumulative)
        return frames.frame(dict(zip(names, matrix, strict=True)), names, "series")

    def update(
        self,
        returns: ArrayLike | Observations,
        *,
        covariates: ArrayLike | None = None,
        measurements: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> tuple[Self, list[Score]]:
        """Add one row or many, by data tempering. Returns the new fit and a score for each row."""
        rows = Observations.of(
            returns, covariates=covariates, measurements=measurements, times=times
        )
        fit, scores = self, []
        for following, score in self.steps(rows):
            fit = following
            scores.append(score)
        return fit, scores

    def steps(
        self,
        returns: ArrayLike | Observations,
        *,
        covariates: ArrayLike | None = None,
        measurements: ArrayLike | None = None,
        times: ArrayLike | None = None,
        on_stage: OnStage | None = None,
    ) -> Iterator[tuple[Self, Score]]:
        """As `update`, but yielding the fit and the score after each row."""
        rows = Observations.of(
            returns, covariates=covariates, measurements=measurements, times=times
        )
        fit = self
        if (model := self.model._scaled_to(rows)) is not self.model:
            fit = self._under(model)
        data = self._data.followed_by(model._checked(rows))
        for t in range(self.t + 1, len(data) + 1):
            fit, score = fit._step(data.first(t), on_stage)
            yield fit, score if data.times is None else replace(score, time=data.times[t - 1])

    def _under(self, model: "Model[Fit]") -> Self:
        """The same rows, none of which has moved, under the model with its scale settled."""
        fit = model.start()
        for t in range(1, self.t + 1):
            fit, _ = fit._step(self._data.first(t), None)
        return cast(Self, fit)

    @abstractmethod
    def _step(self, data: Data, on_stage: OnStage | None) -> tuple[Self, Score]:
        """Absorb the last row of `data`."""

    @abstractmethod
    def _joint(self, horizon: int, cumulative: bool, covariates: Floats) -> JointForecast: ...

    @abstractmethod
    def _trajectories(self, covariates: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """As `simulate`, with one step for each row of `covariates`."""

    def _estimates(self) -> dict[str, list[float]]:
        """`parameters` as plain rows of numbers."""
        draws, weights = self.draws()
        return dict(zip(draws, Ranking.of(np.array([*draws.values()])).rows(weights), strict=True))

    def _next_law(self) -> Mixture:
        return self.predictive()

    def _weight_spread(self, joint: Any, lower: float, upper: float) -> Sequence[Summary]:
        """Of each active series' minimum-variance weight, over draws of the covariance."""
        return []

    @property
    def _seen(self) -> Flags:
        """Which series have had a return."""
        return np.ones(1, bool)

    @property
    def _active(self) -> Flags:
        return self._seen

    def _ahead(
        self, horizon: int, cumulative: bool, covariates: ArrayLike | None = None
    ) -> JointForecast:
        self._check_forecast(horizon)
        future = self.model._future(covariates, horizon)
        return self._joint(horizon, cumulative and horizon > 1, future)

    def _holdings(self, weights: Mapping[str, float] | None) -> Floats:
        if weights is None:
            return np.asarray(self._active / self._active.sum())
        names = self.model.series_names
        holdings = holdings_of(weights, names)
        for place in np.flatnonzero((holdings != 0) & ~self._seen)[:1]:
            raise TooLittleDataError(f"the series {names[place]!r} has had no return yet")
        return holdings

    def _labels(self, first: int, last: int) -> Array:
        times = self._data.times
        return np.arange(first, last + 1) if times is None else times[first - 1 : last]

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


def _check_size(**sizes: int) -> None:
    for name, size in sizes.items():
        require(isinstance(size, int) and size >= 1, f"{name} must be a whole number, 1 or more")
    require(
        math.prod(sizes.values()) <= _MOST_SIMULATED,
        f"{' times '.join(sizes)} may be at most {_MOST_SIMULATED:,}",
    )
