"""What the model has learned: its parameters, and the path of the volatility."""

from typing import Any

from pydantic import Field

from tempervol.engine import FactorFit, SwitchingFit, snapshots
from tempervol.engine.evaluation.scores import BAND
from tempervol.service.analysis.forecasts import chosen_series
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.naming import t_until
from tempervol.service.schemas.views import (
    Estimate,
    Listing,
    Stamp,
    View,
    estimate,
    optional,
    stamp,
)
from tempervol.store import observations
from tempervol.store.observations import ObservationRecord


class Posterior(Stamp):
    log_evidence: float
    parameters: dict[str, Estimate]
    weights: dict[str, float] | None = optional("An ensemble's, by member.")


class PastPosterior(View):
    t: int
    time: str | None
    log_evidence: float
    parameters: dict[str, Estimate]


class Band(View):
    """A volatility, with its 5% and 95% points."""

    volatility: float
    lower: float
    upper: float


class Regimes(View):
    """The probabilities of regime 1, which has the lower mean, and of regime 2."""

    smoothed: list[float]
    filtered: list[float] | None = Field(description="As of that row. Null for rows of a batch.")


class VolatilityPoint(View):
    t: int
    time: str | None
    smoothed: Band = Field(description="Given all the data: the posterior mean.")
    one_step_ahead: Band | None = Field(description="As forecast. Null for rows of a batch.")
    regimes: Regimes | None = optional("Of a switching model.")


def posterior(service: Service, model_id: str) -> Posterior:
    with service.reading(model_id) as (connection, model):
        fit = service.fits.head(connection, model)
    parameters = {name: Estimate(**estimate(each)) for name, each in fit.parameters().items()}
    weights = model.summary.get("weights")
    return Posterior(
        **stamp(model), log_evidence=fit.log_evidence, parameters=parameters, weights=weights
    )


def history(
    service: Service, model_id: str, after: int | str, limit: int
) -> Listing[PastPosterior]:
    with service.reading(model_id) as (connection, model):
        after = t_until(connection, model, after)
        rows = observations.posteriors(connection, model.key, after, limit + 1)
    items = [
        PastPosterior(
            t=t, time=time, log_evidence=stored["log_evidence"], parameters=parameters_in(stored)
        )
        for t, time, stored in rows[:limit]
    ]
    return Listing(items, items[-1].t if len(rows) > limit else None, stamp(model))


def parameters_in(stored: dict[str, Any]) -> dict[str, Any]:
    """Of the posterior that is kept with a row. Release 0.2 kept them as they are served."""
    if "estimates" not in stored:
        return dict(stored["parameters"])
    return {name: estimate(snapshots.summary_of(row)) for name, row in stored["estimates"].items()}


def draws(service: Service, model_id: str, after: int, limit: int) -> Listing[dict[str, float]]:
    with service.reading(model_id) as (connection, model):
        values, weights = service.fits.head(connection, model).draws()
    columns, stop = {"weight": weights, **values}, after + limit
    rows = zip(*(column[after:stop].tolist() for column in columns.values()), strict=True)
    items = [dict(zip(columns, row, strict=True)) for row in rows]
    return Listing(items, stop if stop < len(weights) else None, stamp(model))


def volatility(
    service: Service,
    model_id: str,
    after: int | str,
    limit: int,
    series: str | None,
    factor: int | None,
) -> Listing[VolatilityPoint]:
    with service.reading(model_id) as (connection, model):
        after = max(t_until(connection, model, after), 0)
        fit, last = service.fits.whole(connection, model), min(after + limit, model.applied)
        rows = [
            (row.t, row.time, _as_forecast(row, series), (row.result or {}).get("regimes"))
            for span in observations.pages(after + 1, last, model.width)
            for row in observations.between(connection, model.key, *span)
        ]
    weights, first = chosen_series(model, series), after + 1
    if not factor:
        smoothed = fit.smoothed_volatility(first, last, weights=weights)
    elif isinstance(fit, FactorFit) and not series:
        smoothed = fit.smoothed_volatility(first, last, factor=factor)
    else:
        raise InvalidError("factor: it needs a factor model, and does not go with series.")
    items = [
        VolatilityPoint(
            t=t,
            time=time,
            smoothed=Band(
                volatility=each.mean, lower=each.quantiles[BAND[0]], upper=each.quantiles[BAND[1]]
            ),
            one_step_ahead=None if factor else ahead,
        )
        for (t, time, ahead, _), each in zip(rows, smoothed, strict=True)
    ]
    if isinstance(fit, SwitchingFit):
        for item, row, chances in zip(items, rows, fit.smoothed_regimes(first, last), strict=True):
            item.regimes = Regimes(smoothed=chances.tolist(), filtered=row[-1])
    return Listing(items, last if last < model.applied else None, stamp(model))


def _as_forecast(row: ObservationRecord, series: str | None) -> Band | None:
    result = row.result or {}
    ahead = (result.get("series") or {}).get(series, {}) if series else result.get("forecast")
    if not ahead or ahead.get("volatility") is None:
        return None
    lower, upper = ahead["volatility_lower"], ahead["volatility_upper"]
    return Band(volatility=ahead["volatility"], lower=lower, upper=upper)
