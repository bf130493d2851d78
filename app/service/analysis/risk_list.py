"""One list of every model's risk and verdict."""

from typing import Literal

from pydantic import Field

from tempervol.engine.constants import LONGEST_HORIZON, SERVED_LEVEL
from tempervol.engine.evaluation.statistics import BASEL_ROWS
from tempervol.service.analysis import forecasts
from tempervol.service.context import Service
from tempervol.service.errors import NotFoundError
from tempervol.service.lifecycle import catalog
from tempervol.service.naming import LARGEST_COUNT
from tempervol.service.schemas.queries import LevelQuery, RiskQuery, SideQuery
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import AsOf, Listing, Stamp
from tempervol.store import observations, rankings
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

_FIGURES = ("volatility", "var", "es", "loss_fraction")


class RiskListQuery(LevelQuery, SideQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps ahead, summed.")
    search: str = Field(
        "", pattern=r"^[^\x00]{0,100}$", description="Only ids that contain this, in either case."
    )
    sort: rankings.Order = Field(
        "id", description="Risks are put in order as they stand for one step at 0.99."
    )
    descending: bool = False
    limit: int = Field(100, ge=1, le=10_000)
    after: int = Field(0, ge=0, le=LARGEST_COUNT, description="Where to continue, as in `next`.")


class ModelRisk(Stamp):
    """The figures are null for a model that has learned nothing yet, or has covariates."""

    id: str
    kind: str
    series: int = Field(description="How many. A panel's figures are for equal weights.")
    status: Literal["empty", "ready", "updating", "failed"]
    progress: float | None = Field(description="Of the job under way, from 0 to 1.")
    observations: int
    volatility: float | None
    var: float | None
    es: float | None
    loss_fraction: float | None = Field(description="The VaR as a share of the value.")
    verdict: Literal["sound", "caution", "unreliable", "untested"] = Field(
        description="On its record of one-step forecasts, at 0.99."
    )
    verdict_reason: str | None
    recent_breaches: int = Field(description="Of the 99% VaR, in the last 250 rows.")
    last_breach: AsOf | None = Field(description="The latest of those.")


def listed(service: Service, query: RiskListQuery) -> Listing[ModelRisk]:
    """At 0.99 for one step, the figures are stored with each model, and no cloud is read."""
    with service.database.reading() as connection:
        found, total = rankings.page(
            connection, query.search, query.sort, query.descending, query.after, query.limit
        )
        items = [_as_stored(connection, model) for model in found]
    if (query.level, query.horizon, query.side) != (SERVED_LEVEL, 1, "long"):
        asked = RiskQuery(level=query.level, horizon=query.horizon, side=query.side)
        items = [each for item in items if (each := _as_asked(service, item, asked))]
    following = query.after + query.limit
    echo = {"total": total, "level": query.level, "horizon": query.horizon}
    return Listing(items, following if following < total else None, echo)


def _as_stored(connection: Connection, model: ModelRecord) -> ModelRisk:
    spec, view = stored_spec(model.settings), catalog.view(connection, model)
    verdict, figures, last = model.verdict or {}, dict.fromkeys(_FIGURES), None
    if view.forecast:
        weights = dict.fromkeys(spec.names, 1 / len(spec.names))
        fraction = forecasts.as_fraction(spec, weights, view.forecast.var)
        figures = {**vars(view.forecast), "loss_fraction": fraction}
    recent = [t for t in verdict.get("breached", ()) if t > view.as_of.t - BASEL_ROWS]
    for t in recent[-1:]:
        for row in observations.times_between(connection, model.key, t, t):
            last = AsOf(t=t, time=row.time)
    own = {
        "series": len(spec.names),
        "verdict": verdict.get("grade", "untested"),
        "verdict_reason": verdict.get("reason"),
        "recent_breaches": len(recent),
        "last_breach": last,
        "warnings": [*view.warnings, *forecasts.mixed_inputs(spec, None)],
    }
    return ModelRisk.model_validate({**dict(view), **figures, **own})


def _as_asked(service: Service, item: ModelRisk, query: RiskQuery) -> ModelRisk | None:
    """None if the model has been deleted since."""
    if item.var is None:
        return item
    try:
        risk = forecasts.tail_risk(service, item.id, query, None)
    except NotFoundError:
        return None
    return item.model_copy(update={n: getattr(risk, n) for n in (*Stamp.model_fields, *_FIGURES)})
