"""Compares stored models of the same returns."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from tempervol.engine import HypothesisTest
from tempervol.engine.data.units import to_percent
from tempervol.engine.evaluation.comparison import DifferentDataError, Entrant, rank
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.fits import check_current
from tempervol.service.naming import t_until
from tempervol.service.returns import to_inputs
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import View, optional
from tempervol.store import observations
from tempervol.store.models import ModelRecord

MOST_MODELS = 20


class Standing(View):
    id: str
    kind: str
    rank: int
    log_evidence: float = Field(description="In the comparison's unit.")
    log_bayes_factor: float = Field(description="Against the best model.")
    probability: float = Field(description="If all were equally likely beforehand.")
    pending: int
    log_score: float | None = Field(description="The sum of the log predictives in the window.")
    mean_log_score: float | None
    diebold_mariano: HypothesisTest = Field(
        description="Its log scores less the best forecaster's."
    )


class Window(View):
    """The rows that every model scored."""

    scored: int
    first: int | None
    last: int | None
    first_time: str | None = optional("If the rows have times.")
    last_time: str | None = optional("Likewise.")


class Comparison(View):
    best: str = Field(description="By evidence.")
    best_forecaster: str | None = Field(description="By log score. Null if the window is empty.")
    window: Window
    observations: int
    unit: str = Field(description="That of the first model named.")
    items: list[Standing] = Field(description="Best first.")
    next: None = None


def compare(service: Service, ids: Sequence[str], after: int | str) -> Comparison:
    if len(set(ids)) < len(ids) or len(ids) > MOST_MODELS:
        raise InvalidError(f"models: name up to {MOST_MODELS} models, each once.")
    entrants, records = zip(*(_entrant(service, each.strip()) for each in ids), strict=True)
    with service.reading(records[0].id) as (connection, model):
        after = max(t_until(connection, model, after), 0)
        dated = observations.times_between(connection, model.key, after, records[0].applied)
    try:
        ranked = rank(entrants, after)
    except DifferentDataError as error:
        raise ConflictError(str(error)) from None
    items, models, window = [], {model.id: model for model in records}, ranked.window
    for standing in ranked.standings:
        figures = dict(vars(standing))
        model = models[figures.pop("name")]
        kind, pending = model.settings["kind"], model.accepted - model.applied
        items.append(Standing(id=model.id, kind=kind, pending=pending, **figures))
    first, last = (window[0], window[-1]) if window else (None, None)
    times = {row.t: row.time for row in dated}
    return Comparison(
        best=items[0].id,
        best_forecaster=ranked.best_forecaster,
        window=Window(
            scored=len(window),
            first=first,
            last=last,
            first_time=times.get(first or -1),
            last_time=times.get(last or -1),
        ),
        observations=records[0].applied,
        unit=ranked.unit,
        items=items,
    )


def _entrant(service: Service, model_id: str) -> tuple[Entrant, ModelRecord]:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        rows = observations.between(connection, model.key, 0, model.applied)
    if not model.applied:
        raise ConflictError(f"The model {model_id} has no observations to be compared on.")
    spec = stored_spec(model.settings)
    returns = to_inputs(spec, [row.data for row in rows], None).returns
    results = (row.result or {} for row in rows if row.t)
    scores = [each.get("log_predictive") if each.get("forecast") else None for each in results]
    entrant = Entrant(
        model.id,
        spec.unit,
        spec.columns or (),
        to_percent(returns, spec.unit),
        [row.instant for row in rows if row.t and row.instant is not None],
        model.summary["log_evidence"],
        np.array(scores, float),
    )
    return entrant, model
