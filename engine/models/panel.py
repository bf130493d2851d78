"""What every model of several series has in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from tempervol.engine.arrays import Array
from tempervol.engine.data.data import Data, check_names
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import to_percent
from tempervol.engine.errors import require
from tempervol.engine.evaluation import warnings
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.models.fit import Fit, FitType, Model

MOST_SERIES = 1000
_ROWS_TO_JOIN, _ROWS_TO_LEAVE = 10, 20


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

    def _listing(self, data: Data) -> dict[str, Array]:
        """Which series have been `seen` at all, and which are `active`."""
        counts = data.informative.sum(axis=0)
        lively = np.flatnonzero(data.informative.any(axis=1))[-_ROWS_TO_LEAVE:]
        current = data.informative[lively].any(axis=0)
        enough = min(_ROWS_TO_JOIN, counts[current].max(initial=0) // 2)
        return {"seen": counts > 0, "active": current & (counts >= enough)}


class PanelFit(Fit):
    """The fit of any model of several series."""

    def warnings(self, *, intraday: bool = False) -> list[ModelWarning]:
        names, unit = self.model.series_names, self.model.unit
        return [*warnings.review_panel(self._data, names, self._active, unit, intraday)]
