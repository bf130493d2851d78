"""How the forecasts have fared: the scored rows, the outliers, and the tests of calibration."""

from typing import Literal

from pydantic import Field

from tempervol.engine import ModelWarning, TooLittleDataError, diagnose
from tempervol.engine.evaluation.diagnostics import NormalChecks, UniformChecks
from tempervol.service.analysis.forecasts import chosen_series
from tempervol.service.analysis.history import scored_rows
from tempervol.service.context import Service
from tempervol.service.naming import t_until
from tempervol.service.schemas.views import Listing, RowResult, Stamp, View, row_result, stamp
from tempervol.store import observations

Surprise = Literal["outlier_score", "tail_probability"]


class SamplerHealth(View):
    particles: int
    ess: float
    diversity: float = Field(description="The ESS when equal parameters count once.")
    collapsed: bool = Field(description="Whether the particles show that they are no posterior.")
    recoveries: int = Field(description="How often a batch fit has replaced a collapsed cloud.")
    mean_stages: float | None = Field(description="Over the scored rows, as are the next two.")
    most_stages: int | None
    lowest_ess: float | None


class Calibration(Stamp):
    scored: int = Field(description="The rows that the tests use.")
    u: UniformChecks | None = Field(description="Null with too few scored rows; see `warnings`.")
    v: NormalChecks | None
    sampler: SamplerHealth


def rows(
    service: Service, model_id: str, after: int | str | None, limit: int
) -> Listing[RowResult]:
    with service.reading(model_id) as (connection, model):
        first = 0 if after is None else t_until(connection, model, after) + 1
        found = observations.between(connection, model.key, first, first + limit)[:limit]
    more = found and found[-1].t < model.accepted
    return Listing([*map(row_result, found)], found[-1].t if more else None, stamp(model))


def outliers(
    service: Service, model_id: str, by: Surprise, after: int, limit: int
) -> Listing[RowResult]:
    with service.reading(model_id) as (connection, model):
        found = observations.ranked(
            connection, model.key, by, descending=by == "outlier_score", skip=after, limit=limit + 1
        )
    stamped = stamp(
        model, more=[] if found or after else [too_few_scores("no row has been scored")]
    )
    following = after + limit if len(found) > limit else None
    return Listing([*map(row_result, found[:limit])], following, stamped)


def calibration(
    service: Service, model_id: str, after: int | str, lags: int, series: str | None
) -> Calibration:
    with service.reading(model_id) as (connection, model):
        health = service.fits.head(connection, model).health()
        chosen_series(model, series)
        scored = []
        for _, result, _ in scored_rows(connection, model, t_until(connection, model, after)):
            own = (result.get("series") or {}).get(series, {}) if series else result
            if result.get("v") is not None and own.get("v") is not None:
                scored.append({"v": own["v"], "stages": result["stages"], "ess": result["ess"]})
    stages = [result["stages"] for result in scored]
    sampler = SamplerHealth(
        **vars(health),
        mean_stages=sum(stages) / len(stages) if stages else None,
        most_stages=max(stages, default=None),
        lowest_ess=min((result["ess"] for result in scored), default=None),
    )
    try:
        answer = {**stamp(model), **vars(diagnose([result["v"] for result in scored], lags))}
    except TooLittleDataError as error:
        answer = {**stamp(model, more=[too_few_scores(str(error))]), "u": None, "v": None}
    return Calibration(**answer, scored=len(scored), sampler=sampler)


def too_few_scores(reason: str) -> ModelWarning:
    """Explains an empty answer."""
    detail = (
        f"{reason.capitalize()}. Rows fitted in a batch have no scores: to score a history, "
        'load it with "mode": "sequential".'
    )
    return ModelWarning("too_few_scores", detail)
