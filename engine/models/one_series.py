"""What every model of one series has in common, and how its rows are scored."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, Self, get_args

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.data import Data, clock_of
from tempervol.engine.data.measures import Measure
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.evaluation.scores import Outlook, Score, surprise
from tempervol.engine.evaluation.warnings import ModelWarning, review
from tempervol.engine.forecast.joint import SingleSeries
from tempervol.engine.forecast.mixture import Mixture
from tempervol.engine.forecast.summaries import Summary
from tempervol.engine.lazy import cached_property
from tempervol.engine.models.fit import Fit, FitType, Model

_LEAST_CHANCE = 1e-6  # below this the cloud's own estimate is the better one


@dataclass(frozen=True, kw_only=True, repr=False)
class OneSeriesModel(Model[FitType], Generic[FitType]):
    """name: what a portfolio calls the series.
    measure: a second measurement of each row's variance, given as `measurements`: for `range`,
        the open, high, low and close of its bar, and for `realized_variance` that, in the unit
        squared. Forecasts and scores are still of the return alone.
    seasonality: `time_of_day` learns the daily pattern of bars shorter than a day, from their
    times.
    """

    name: str = "returns"
    measure: Measure | None = None
    seasonality: Literal["time_of_day"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.measure in (None, *get_args(Measure)), "measure must be range or realized_variance"
        )
        require(self.seasonality in (None, "time_of_day"), "seasonality must be time_of_day")
        require(
            self.measure != "range" or not (self.rounded or self.unit == "absolute"),
            "the measure range is for the returns of prices",
        )

    @property
    def series_names(self) -> tuple[str, ...]:
        return (self.name,)


class OneSeriesFit(Fit):
    """Any fit that forecasts one series."""

    model: OneSeriesModel[Self]

    def smoothed_volatility(
        self,
        first: int = 1,
        last: int | None = None,
        *,
        weights: Mapping[str, float] | None = None,
    ) -> list[Summary]:
        return self._smoothed(first, last, abs(float(self._holdings(weights)[0])))

    @abstractmethod
    def _smoothed(self, first: int, last: int | None, size: float) -> list[Summary]:
        """The volatility of a position of this size."""

    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        return [*review(self._data, self.model.unit, intraday), *self._own_warnings()]

    @abstractmethod
    def _own_warnings(self) -> list[ModelWarning]:
        """Those that are not about the returns alone."""

    def for_bar(self, time: Any) -> Self:
        if not self.model.seasonality:
            return super().for_bar(time)
        first = self._history.first_time if self._history else None
        return self._for_clock(int(clock_of(np.array([time], object), 1, first)[0]))

    @abstractmethod
    def _for_clock(self, clock: int) -> Self: ...

    def _before(self, data: Data) -> Self:
        """The fit that forecasts the last row of the data: itself, unless its time is unusual."""
        return self if data.clock is None else self._for_clock(int(data.clock[-1]))

    def _joint(self, horizon: int, cumulative: bool, covariates: Floats) -> SingleSeries:
        usual = horizon == 1 and not covariates.size
        return SingleSeries(self._next if usual else self._predict(horizon, cumulative, covariates))

    def _next_law(self) -> Mixture:
        return self._next

    @cached_property
    def _next(self) -> Mixture:
        return self._predict(1, False, np.empty((1, 0)))

    @abstractmethod
    def _predict(self, horizon: int, cumulative: bool, covariates: Floats) -> Mixture: ...

    def _surprise(self, law: Mixture, following: Self) -> tuple[float, float]:
        """v and the log predictive of the last row. A rounded value's is the chance of its tick,
        over the tick's width, and its v is that of its place within the tick."""
        data, unit = following._data, self.model._per_percent
        value, gain = data.returns[-1] * unit, following.log_evidence - self.log_evidence
        if data.ticks is None or not (tick := data.ticks[-1] * unit) > 0:
            return law._normal_score(value), gain
        chance = float(np.diff(law.cdf([value - tick / 2, value + tick / 2]))[0])
        v = law._normal_score(data.values[-1] * unit)
        return v, math.log(chance / tick) if chance > _LEAST_CHANCE else gain

    def _score(self, following: Self, stages: int, ess: float, **more: Any) -> Score:
        """Score the row that led to the following fit."""
        data, law, outlook = following._data, None, self.outlook
        if not self.model.covariate_names:
            law = self._next
        elif data.informative[-1]:
            law = self._predict(1, False, data.covariates[-1:])
            outlook = Outlook.of(law) if self._informed else None
        scores: dict[str, Any] = {"stale": not math.isnan(data.returns[-1])}
        if law and data.informative[-1]:
            scores = surprise(*self._surprise(law, following))
            scores["_quantile_summary"] = outlook and quantile_summaries.of_law(law, outlook.var)
        if not math.isnan(data.returns[-1]):
            scores["value"] = float(data.returns[-1] * self.model._per_percent)
        return Score(t=following.t, stages=stages, ess=ess, forecast=outlook, **scores, **more)
