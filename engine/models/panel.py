"""What every model of several series has in common."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.blas import one_blas_thread
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data.data import Data, check_names
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import to_percent
from tempervol.engine.errors import require
from tempervol.engine.evaluation import comovement, quantile_summaries, warnings
from tempervol.engine.evaluation.quantile_summaries import QuantileSummary
from tempervol.engine.evaluation.scores import SeriesScore, Surprise, surprise
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast import min_variance
from tempervol.engine.forecast.joint import JointForecast
from tempervol.engine.models.fit import Fit, FitType, Model

MOST_SERIES = 1000
_PAIRS_A_ROW = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class PanelModel(Model[FitType], Generic[FitType]):
    """`series` are the names of its columns."""

    series: Sequence[str]

    @property
    def series_names(self) -> tuple[str, ...]:
        return tuple(self.series)

    def _check_series(self) -> None:
        object.__setattr__(self, "series", check_names(self.series, "series"))
        require(
            2 <= len(self.series) <= MOST_SERIES, f"series must name from 2 to {MOST_SERIES} series"
        )

    def _data(self, rows: Observations) -> Data:
        require(rows.covariates is None, "a model of several series has no covariates")
        values = np.atleast_2d(to_percent(rows.returns, self.unit))
        require(
            values.shape[1:] == (len(self.series),),
            f"each row needs {len(self.series)} returns, but they are shaped {values.shape}",
        )
        return Data.of(values, None, rows.times)

    def _no_data(self) -> Data:
        return Data.of(np.empty((0, len(self.series))))


class PanelFit(Fit):
    """The fit of any model of several series."""

    @one_blas_thread()
    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        data, names, active = self._data, self.model.series_names, self._active
        return [
            *warnings.review_panel(data, names, active, self.model.unit, intraday),
            *comovement.review_correlations(data, names, active, self._correlation_over),
            *comovement.review_closes(data, names, active),
        ]

    @abstractmethod
    def _correlation_over(self, rows: int, found: Floats) -> Floats:
        """The model's correlation over the last rows. `found` is theirs, or NaN for too few."""

    def _series_scores(
        self, data: Data, bands: Floats, scored: Flags, table: Floats
    ) -> dict[str, SeriesScore]:
        """For the last row of `data`. `bands` has each series' forecast volatility and its band.
        `table` has v and the log predictive of those `scored`, alone and then given the others."""
        values = data.returns[-1] * self.model._per_percent
        stale = ~data.informative[-1] & ~np.isnan(values)
        own: list[dict[str, Any]] = [
            {"stale": flag, "value": None if math.isnan(value) else value}
            for flag, value in zip(stale.tolist(), values.tolist(), strict=True)
        ]
        names = "volatility", "volatility_lower", "volatility_upper"
        for place, band in zip(np.flatnonzero(self._seen), bands[self._seen].tolist(), strict=True):
            own[place].update(zip(names, band, strict=True))
        for place, row in zip(np.flatnonzero(scored), table.T.tolist(), strict=True):
            own[place].update(surprise(*row[:2]), given_others=Surprise(**surprise(*row[2:])))
        pairs = zip(self.model.series_names, own, strict=True)
        return {name: SeriesScore(**each) for name, each in pairs}

    def _probes(
        self, data: Data, joint: JointForecast, rough: JointForecast, values: Floats
    ) -> QuantileSummary:
        """How the portfolios that lean most on the correlations did in the last row of `data`.

        `values` is that row, NaN where it is not scored. `rough` may be a cheaper `joint`.
        """
        held, covariance = self._active & ~np.isnan(values), joint.covariance
        if not held.any():
            return {}
        weights, values = np.zeros(len(held)), np.nan_to_num(values)
        weights[held] = min_variance.solve(covariance[np.ix_(held, held)])
        law, value = joint.predictive(weights), float(weights @ values)
        least = quantile_summaries.of_law(law, -law.quantile(1 - SERVED_LEVEL)) | {
            "return": value,
            "v": law._normal_score(value),
            "log_predictive": law._log_density(value),
        }
        pairs = comovement.closest_pairs(data.first(len(data) - 1), held, _PAIRS_A_ROW)
        spreads = np.zeros((len(pairs), len(held)))
        for spread, (a, b) in zip(spreads, pairs, strict=True):
            spread[a] = covariance[a, a] ** -0.5
            spread[b] = -math.copysign(covariance[b, b] ** -0.5, covariance[a, b])
        scores = self._normal_scores(rough, spreads, spreads @ values) if pairs else []
        tested = [[a, b, round(v, 4)] for (a, b), v in zip(pairs, scores, strict=True)]
        return {"min_variance": least, "pairs": tested}

    def _normal_scores(self, joint: Any, holdings: Floats, returns: Floats) -> list[float]:
        """The v of portfolios shaped (portfolios, series)."""
        pairs = zip(holdings, returns.tolist(), strict=True)
        return [joint.predictive(each)._normal_score(value) for each, value in pairs]
