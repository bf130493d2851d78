"""Turns stored rows into the arrays that the engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from tempervol.engine.arrays import Array, Floats
from tempervol.engine.data.observations import Observations
from tempervol.engine.data.units import PERCENT_PER
from tempervol.service.schemas.specs import BaseSpec


@dataclass(frozen=True)
class Inputs:
    rows: Observations
    prices: Floats | None  # each series' last known price, for the next rows to continue from

    @property
    def returns(self) -> Floats:
        """Shaped (rows,) or (rows, series), in the model's unit, with NaN for a missing one."""
        return np.asarray(self.rows.returns, float)


def to_inputs(spec: BaseSpec, rows: Sequence[dict[str, Any]], prices: Floats | None) -> Inputs:
    """With no `prices` to continue from, the first row of levels or prices only sets them."""
    values, covariates = as_posted(spec, rows)
    if spec.opens_with_a_level and rows:
        known = values if prices is None else np.concatenate((prices, values))
        values = _modelled(spec, known)[1:]
        for modelled, row in zip(values[::-1], rows[::-1], strict=False):
            if restart := row.get("restart"):
                modelled[restart is True or np.isin(spec.names, restart)] = np.nan
        covariates, prices = covariates[len(rows) - len(values) :], carried_forward(known)[-1:]
    returns = values[:, 0] if spec.columns is None else values
    modelled = rows[len(rows) - len(values) :]
    observations = Observations(
        returns,
        covariates if spec.regressors else None,
        _times(modelled) if spec.is_seasonal else None,
        _measurements(spec, modelled),
    )
    return Inputs(observations, prices)


def _times(rows: Sequence[dict[str, Any]]) -> Array | None:
    """None unless the caller has put each row's `time` with its data."""
    if not all(row.get("time") for row in rows):
        return None
    return np.array([datetime.fromisoformat(row["time"]) for row in rows], object)


def _measurements(spec: BaseSpec, rows: Sequence[dict[str, Any]]) -> Floats | None:
    if not spec.measured:
        return None
    fields = (*spec.measured, "value")  # a bar ends with its close
    table = np.array([[row.get(name) for name in fields] for row in rows], float)
    table = table.reshape(len(rows), len(fields))
    return table if len(spec.measured) > 1 else table[:, 0]


def as_posted(spec: BaseSpec, rows: Sequence[dict[str, Any]]) -> tuple[Floats, Floats]:
    """The values, shaped (rows, series), and the covariates."""
    covariates = _table(rows, "covariates", spec.regressors)
    if spec.columns is None:
        return np.array([row["value"] for row in rows], float)[:, None], covariates
    return _table(rows, "values", spec.columns), covariates


def _modelled(spec: BaseSpec, posted: Floats) -> Floats:
    inputs, values = np.array(spec.inputs), posted.copy()
    values[:, inputs == "prices"] = log_returns(posted[:, inputs == "prices"], spec.unit)
    values[:, inputs == "levels"] = level_changes(posted[:, inputs == "levels"])
    return values


def level_changes(levels: Floats) -> Floats:
    """As `log_returns`. They are rounded to 14 digits of the level, so 4.23 - 4.22 is 0.01."""
    earlier = last_known(levels)
    digits = 10 ** (13 - np.floor(np.log10(np.fmax(abs(levels), abs(earlier)) + 1e-100)))
    return np.asarray(np.rint((levels - earlier) * digits) / digits)


def log_returns(prices: Floats, unit: str = "decimal") -> Floats:
    """One for each row, from the last known price, so the move across a gap lands at its end."""
    return np.asarray(np.log(prices / last_known(prices)) * (100 / PERCENT_PER[unit]))


def last_known(values: Floats) -> Floats:
    """For each row, the latest value before it that is not a gap."""
    return carried_forward(np.concatenate((np.full_like(values[:1], np.nan), values[:-1])))


def carried_forward(values: Floats) -> Floats:
    """With each gap filled by the last value above it."""
    rows = np.arange(len(values))[:, None] * ~np.isnan(values)
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def _table(rows: Sequence[dict[str, Any]], field: str, names: Sequence[str]) -> Floats:
    columns = [[row.get(field, {}).get(name) for row in rows] for name in names]
    return np.array(columns, float).reshape(len(names), len(rows)).T.copy()
