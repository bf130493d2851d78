"""Turns stored rows into the arrays that the engine takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.models.units import PERCENT_PER
from tempervol.service.specs import BaseSpec


@dataclass(frozen=True)
class Inputs:
    returns: Floats  # (rows,) or (rows, series), in the model's unit; NaN if missing
    covariates: Floats | None
    prices: Floats | None  # each series' last known price, for the next rows to continue from


def to_inputs(spec: BaseSpec, rows: Sequence[dict[str, Any]], prices: Floats | None) -> Inputs:
    """A return is measured from the last known price, so the move across a gap lands at its end.

    With no `prices` to continue from, the first row of a model of prices only sets them.
    """
    if spec.columns is None:
        values = np.array([row["value"] for row in rows], float)
    else:
        table = [[row["values"].get(name) for name in spec.columns] for row in rows]
        values = np.array(table, float).reshape(len(rows), len(spec.columns))
    if spec.input == "prices" and rows:
        known = values if prices is None else np.concatenate((prices, values))
        places = np.where(np.isnan(known), 0, np.indices(known.shape)[0])
        carried = np.take_along_axis(known, np.maximum.accumulate(places), axis=0)
        values = np.log(known[1:] / carried[:-1]) * (100 / PERCENT_PER[spec.unit])
        prices = carried[-1:].copy()
    covariates = None
    if spec.regressors:
        kept = rows[len(rows) - len(values) :]
        table = [[row.get("covariates", {}).get(name) for name in spec.regressors] for row in kept]
        covariates = np.array(table, float).reshape(len(kept), len(spec.regressors))
    return Inputs(values, covariates, prices)
