"""The fit that a forecast is made from: the model's latest, or the one it had after a past row."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from tempervol.engine import Fit, ModelWarning
from tempervol.service.analysis.replay import Replay
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError, NotFoundError
from tempervol.service.fits import check_current
from tempervol.service.naming import t_until
from tempervol.service.schemas.queries import AsOfQuery
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import stamp
from tempervol.store import observations
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

_NO_TIME, _DAYLIGHT_SAVING = timedelta(0), timedelta(hours=1)
_REFITTED = ModelWarning(
    "refitted",
    "This row was fitted in a batch, so no forecast was made after it. This one is from a new fit "
    "to the rows up to it.",
)


@dataclass(frozen=True)
class Head:
    fit: Fit
    model: ModelRecord
    stamp: dict[str, Any]

    @property
    def spec(self) -> BaseSpec:
        return stored_spec(self.model.settings)

    def warning(self, more: Sequence[ModelWarning]) -> "Head":
        warnings = [*self.stamp["warnings"], *map(asdict, more)]
        return Head(self.fit, self.model, {**self.stamp, "warnings": warnings})


def head(service: Service, model_id: str, query: AsOfQuery | None) -> Head:
    query, replay = query or AsOfQuery(), None
    with service.reading(model_id) as (connection, model):
        t = past_row(connection, model, query.as_of)
        bar = _next_bar(connection, model, t, query.time)
        if t is None:
            fit, stamped = service.fits.head(connection, model), stamp(model)
        else:
            stamped = past_stamp(connection, model, t, [_REFITTED] if t < model.batch else [])
            replay = Replay.to_row(service, connection, model, t)
    if replay and t:
        (fit,) = replay.fits([t])
    return Head(fit.for_bar(bar) if bar else fit, model, stamped)


def _next_bar(
    connection: Connection, model: ModelRecord, t: int | None, asked: str | None
) -> datetime | None:
    """On the clock of the model's first return. A past forecast is by default for the bar that
    came next, as the one on record is."""
    if not stored_spec(model.settings).is_seasonal:
        if asked:
            raise InvalidError(
                'time: only a model with "seasonality": "time_of_day" forecasts by the time of the '
                "next bar. For a past forecast, use as_of."
            )
        return None
    if t is None and not asked:
        return None
    first = model.summary["as_of"]["t"] if t is None else t
    rows = observations.times_between(connection, model.key, first, first + 1)
    times = [datetime.fromisoformat(row.time) for row in rows if row.time]
    if not asked or not times:
        return times[1] if len(times) > 1 else None
    last, bar = times[0].replace(tzinfo=times[0].tzinfo or UTC), datetime.fromisoformat(asked)
    bar = bar.replace(tzinfo=bar.tzinfo or last.tzinfo)
    if bar <= last:
        raise InvalidError(f"time: the next bar must come after the last, at {rows[0].time}.")
    oldest = observations.times_between(connection, model.key, 0, 1)[-1].time
    clock = datetime.fromisoformat(oldest or asked)
    shift = (bar.utcoffset() or _NO_TIME) - (clock.utcoffset() or _NO_TIME)
    if not clock.tzinfo or abs(shift) <= _DAYLIGHT_SAVING:
        return bar
    try:
        return bar.astimezone(clock.tzinfo)
    except OverflowError:
        raise InvalidError("time: it is out of range.") from None


def past_row(connection: Connection, model: ModelRecord, as_of: int | str | None) -> int | None:
    """The t that `as_of` names, unless it is the latest."""
    if as_of is None:
        return None
    check_current(model)
    t = t_until(connection, model, as_of)
    if t < 1 or (isinstance(as_of, int) and t > model.applied):
        raise NotFoundError(
            f"as_of: no forecast was made after {as_of}. The model's returns run from t=1 to "
            f"t={model.applied}: GET /observations has their times."
        )
    return t if t < model.applied else None


def past_stamp(
    connection: Connection, model: ModelRecord, t: int, warnings: Sequence[ModelWarning]
) -> dict[str, Any]:
    (row,) = observations.times_between(connection, model.key, t, t)
    return {**stamp(model, more=warnings), "as_of": {"t": t, "time": row.time}}


def check_no_covariates(fit: Fit) -> None:
    if fit.model.covariate_names:
        raise InvalidError("A model with covariates forecasts by POST to /var and /predictive.")
