"""What the model has learned: its parameters, and the path of the volatility."""

from pydantic import Field

from tempervol.engine.risk.scores import BAND
from tempervol.engine.series import SeriesFit
from tempervol.service.context import Service
from tempervol.service.views import Estimate, Listing, Stamp, View, estimate, stamp
from tempervol.store import observations


class Posterior(Stamp):
    log_evidence: float
    parameters: dict[str, Estimate]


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


class VolatilityPoint(View):
    t: int
    time: str | None
    smoothed: Band = Field(description="Given all the data: the posterior mean.")
    one_step_ahead: Band | None = Field(description="As forecast. Null for rows of a batch.")


def posterior(service: Service, model_id: str) -> Posterior:
    with service.reading(model_id) as (connection, model):
        fit = service.fits.head(connection, model)
    parameters = {name: Estimate(**estimate(each)) for name, each in fit.parameters().items()}
    return Posterior(**stamp(model), log_evidence=fit.log_evidence, parameters=parameters)


def history(service: Service, model_id: str, after: int, limit: int) -> Listing[PastPosterior]:
    with service.reading(model_id) as (connection, model):
        rows = observations.posteriors(connection, model.key, after, limit + 1)
    items = [PastPosterior(t=t, time=time, **stored) for t, time, stored in rows[:limit]]
    return Listing(items, items[-1].t if len(rows) > limit else None, stamp(model))


def draws(service: Service, model_id: str, after: int, limit: int) -> Listing[dict[str, float]]:
    with service.reading(model_id) as (connection, model):
        values, weights = service.fits.head(connection, model).draws()
    columns, stop = {"weight": weights, **values}, after + limit
    rows = zip(*(column[after:stop].tolist() for column in columns.values()), strict=True)
    items = [dict(zip(columns, row, strict=True)) for row in rows]
    return Listing(items, stop if stop < len(weights) else None, stamp(model))


def volatility(service: Service, model_id: str, after: int, limit: int) -> Listing[VolatilityPoint]:
    with service.reading(model_id) as (connection, model):
        fit, last = service.fits.whole(connection, model).fit, min(after + limit, model.applied)
        rows = observations.between(connection, model.key, after + 1, last)
    assert isinstance(fit, SeriesFit)
    items = []
    for row, summary in zip(rows, fit.smoothed_volatility(after + 1, last), strict=True):
        lower, upper = (summary.quantiles[probability] for probability in BAND)
        ahead = (row.result or {}).get("forecast")
        items.append(
            VolatilityPoint(
                t=row.t,
                time=row.time,
                smoothed=Band(volatility=summary.mean, lower=lower, upper=upper),
                one_step_ahead=ahead
                and Band(
                    volatility=ahead["volatility"],
                    lower=ahead["volatility_lower"],
                    upper=ahead["volatility_upper"],
                ),
            )
        )
    return Listing(items, last if last < model.applied else None, stamp(model))
