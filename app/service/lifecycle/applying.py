"""Applies rows to a fit, in memory. A job stores what comes of it, and a what-if does not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from tempervol.engine import AutoPanelFit, EnsembleFit, Fit, snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation.records import as_row
from tempervol.service import faults
from tempervol.service.context import Service
from tempervol.service.fits import Held
from tempervol.service.returns import Inputs, to_inputs
from tempervol.service.schemas.joined import unnamed_series
from tempervol.service.schemas.specs import BaseSpec
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord, Outcome

_INTRADAY = 12 * 3600 * 10**6  # microseconds

OnStage = Callable[[int, float], None]


@dataclass(frozen=True)
class Applied:
    fit: Fit
    prices: Floats | None
    outcomes: Sequence[Outcome]
    rows: Sequence[ObservationRecord]  # from the last that the earlier fit had, up to `fit.t`


def apply(
    spec: BaseSpec,
    held: Held,
    rows: Sequence[ObservationRecord],
    *,
    batch: bool,
    on_stage: OnStage,
    enough: Callable[[], bool] | None = None,
) -> Applied:
    """`rows` start with the last one already applied, if there is one.

    Given `enough`, it stops after a row once that is true, or before a later row that fails.
    """
    fit, outcomes = held.fit, list[Outcome]()
    if isinstance(fit, AutoPanelFit):
        fit = fit._with_those_due()
    new = [row.with_time for row in rows if row.t > fit.t or not fit.t]
    inputs = to_inputs(spec, new, held.prices)
    if batch:
        fit, outcomes = _batch(spec, inputs, on_stage)
    elif len(inputs.returns):
        fit, outcomes = _sequential(spec, fit, inputs, on_stage, enough)
    if left := len(inputs.returns) - len(outcomes):
        inputs = to_inputs(spec, new[:-left], held.prices)
    return Applied(fit, inputs.prices, outcomes, rows[: len(rows) - left])


def summarise(fit: Fit, time: str | None, intraday: bool) -> dict[str, Any]:
    """What is said of a model without loading its cloud."""
    return {
        "as_of": {"t": fit.t, "time": time},
        "log_evidence": fit.log_evidence,
        "warnings": to_jsonable_python(fit.warnings(intraday=intraday)),
        "forecast": to_jsonable_python(fit.outlook),
        "intraday": intraday,
        **({"weights": fit.weights} if isinstance(fit, EnsembleFit) else {}),
    }


def summary_of_fit(
    service: Service, model: ModelRecord, spec: BaseSpec, held: Held, applied: Applied
) -> dict[str, Any]:
    rows = applied.rows
    instants = [row.instant for row in rows if row.instant is not None]
    intraday = model.summary["intraday"] or any(b - a < _INTRADAY for a, b in pairwise(instants))
    summary = summarise(applied.fit, rows[-1].time if rows else None, intraday and bool(rows))
    if spec.opens_with_a_level:  # its returns cannot be in the wrong unit
        summary["warnings"] = [w for w in summary["warnings"] if w["code"] != "unit_looks_wrong"]
    if rows:
        summary["warnings"] += to_jsonable_python(unnamed_series(spec, rows[-1].t, rows[-1].data))
    return faults.with_faults(service.database, model, spec, held.recent[:-1], rows, summary)


def _batch(spec: BaseSpec, inputs: Inputs, on_stage: OnStage) -> tuple[Fit, list[Outcome]]:
    fit = spec.model.fit(inputs.rows, on_stage=on_stage)
    outcomes = [Outcome(t, _modelled(spec, row)) for t, row in enumerate(inputs.returns, 1)]
    last = outcomes[-1].result | ({"recovered": True} if fit.recoveries else {})
    return fit, [*outcomes[:-1], Outcome(fit.t, last, _posterior(fit))]


def _sequential(
    spec: BaseSpec, fit: Fit, inputs: Inputs, on_stage: OnStage, enough: Callable[[], bool] | None
) -> tuple[Fit, list[Outcome]]:
    outcomes, steps = [], fit.steps(inputs.rows, on_stage=on_stage)
    try:
        for row, (following, score) in zip(inputs.returns, steps, strict=True):
            t, result, summary = as_row(score)
            result |= _modelled(spec, row)  # as posted, not rounded to single precision
            if following.recoveries > fit.recoveries:
                result["recovered"] = True
            outcomes.append(Outcome(t, result, _posterior(following), summary))
            fit = following
            if enough and enough():
                break
    except Exception:
        if not (outcomes and enough):  # otherwise they stand, and the next try meets the fault
            raise
    return fit, outcomes


def _modelled(spec: BaseSpec, row: Floats) -> dict[str, Any]:
    if spec.columns is None:
        return {"return": None if math.isnan(row) else float(row)}
    values = np.where(np.isnan(row), None, row).tolist()  # type: ignore[call-overload]
    return {"returns": dict(zip(spec.columns, values, strict=True))}


def _posterior(fit: Fit) -> dict[str, Any]:
    return {"log_evidence": fit.log_evidence, "estimates": snapshots.estimates(fit)}
