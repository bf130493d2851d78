"""Rows as a caller gives them: one value, which travels whole from a route to the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array
from tempervol.engine.data import frames
from tempervol.engine.data.measures import BAR
from tempervol.engine.errors import require


@dataclass(frozen=True)
class Observations:
    """Time runs along the first axis of each part. Values are in the model's unit."""

    returns: ArrayLike
    covariates: ArrayLike | None = None
    times: ArrayLike | None = None
    measurements: ArrayLike | None = None

    @classmethod
    def of(cls, given: "ArrayLike | Self", **parts: Any) -> "Observations":
        if isinstance(given, Observations):
            parts = {name: part for name, part in parts.items() if part is not None}
            return replace(given, **parts) if parts else given
        return cls(given, **parts)

    def without_pandas(self, series: Sequence[str], covariates: Sequence[str]) -> "Observations":
        """With columns matched by name, and dated rows put in order of time."""
        if not any(map(frames.is_pandas, vars(self).values())):
            return self
        returns = frames.columns_of(self.returns, series)
        times, order = frames.dates_of(returns)
        regressors = frames.covariates_of(self.covariates, covariates)
        own_order = frames.dates_of(regressors)[1]
        measurements = frames.measurements_of(self.measurements, BAR, returns)
        return Observations(
            _in_order(returns, order),
            _in_order(regressors, order if own_order is None else own_order),
            self.times if times is None else times,
            _in_order(measurements, order),
        )


def _in_order(values: Any, order: Array | None) -> Any:
    if frames.is_pandas(values):
        values = values.to_numpy(object, na_value=None)
    if values is None or order is None or (np.diff(order) > 0).all():
        return values
    require(len(values) == len(order), f"there are {len(order)} dated rows, not {len(values)}")
    return np.asarray(values)[order]
