"""Turns stored rows into the arrays that the engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.units import PERCENT_PER
from tempervol.service.schemas.specs import BaseSpec


@dataclass(frozen=True)
class Inputs:
    returns: Floats  # (rows,) or (rows, series), in the model's unit; NaN if missing
    covariates: Floats | None
    prices: Floats | None  # each series' last known price, for the next rows to continue from


def to_inputs(spec: BaseSpec, rows: Sequence[dict[str, Any]], prices: Floats | None) -> Inputs:
    """A return is measured from the last known price, so the move across a gap lands at its end.

    With no `prices` to continue from, the first row of a model of prices only sets them.
    """
    values, covariates = as_posted(spec, rows)
    if spec.input == "prices" and rows:
        known = values if prices is None else np.concatenate((prices, values))
        carried = carried_forward(known)
        values = np.log(known[1:] / carried[:-1]) * (100 / PERCENT_PER[spec.unit])
        covariates, prices = covariates[len(rows) - len(values) :], carried[-1:].copy()
    returns = values[:, 0] if spec.columns is None else values
    return Inputs(returns, covariates if spec.regressors else None, prices)


def as_posted(spec: BaseSpec, rows: Sequence[dict[str, Any]]) -> tuple[Floats, Floats]:
    """The values, shaped (rows, series), and the covariates."""
    covariates = _table(rows, "covariates", spec.regressors)
    if spec.columns is None:
        return np.array([row["value"] for row in rows], float)[:, None], covariates
    return _table(rows, "values", spec.columns), covariates


def carried_forward(values: Floats) -> Floats:
    """With each gap filled by the last value above it."""
    rows = np.arange(len(values))[:, None] * ~np.isnan(values)
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def _table(rows: Sequence[dict[str, Any]], field: str, names: Sequence[str]) -> Floats:
    columns = [[row.get(field, {}).get(name) for row in rows] for name in names]
    return np.array(columns, float).reshape(len(names), len(rows)).T.copy()
