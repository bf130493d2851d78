"""The fit that a forecast is made from: the model's latest, or the one it had after a past row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tempervol.engine import Fit, ModelWarning
from tempervol.service.analysis.replay import Replay
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError, NotFoundError
from tempervol.service.fits import check_current
from tempervol.service.naming import t_until
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import stamp
from tempervol.store import observations
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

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


def head(service: Service, model_id: str, as_of: int | str | None) -> Head:
    with service.reading(model_id) as (connection, model):
        t = past_row(connection, model, as_of)
        if t is None:
            return Head(service.fits.head(connection, model), model, stamp(model))
        stamped = past_stamp(connection, model, t, [_REFITTED] if t < model.batch else [])
        replay = Replay.to_row(service, connection, model, t)
    (fit,) = replay.fits([t])
    return Head(fit, model, stamped)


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
