"""Ranks models of the same returns by their evidence, and by the scores of their forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.data.data import Data
from tempervol.engine.data.units import PERCENT_PER, to_percent
from tempervol.engine.evaluation.backtests import HypothesisTest, diebold_mariano
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.fits import check_current
from tempervol.service.returns import to_inputs
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import View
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


class Comparison(View):
    best: str = Field(description="By evidence.")
    best_forecaster: str | None = Field(description="By log score. Null if the window is empty.")
    window: Window
    observations: int
    unit: str = Field(description="That of the first model named.")
    items: list[Standing] = Field(description="Best first.")
    next: None = None


@dataclass(frozen=True)
class _Entrant:
    model: ModelRecord
    series: list[str]  # sorted, as are the columns of the returns
    instants: list[int | None]
    returns: Floats  # in percent
    log_scores: Floats  # as densities in its own unit; NaN for a row with no score


def compare(service: Service, ids: Sequence[str], after: int) -> Comparison:
    if len(set(ids)) < len(ids) or len(ids) > MOST_MODELS:
        raise InvalidError(f"models: name up to {MOST_MODELS} models, each once.")
    first, *others = entrants = [_entrant(service, model_id.strip()) for model_id in ids]
    for other in others:
        if difference := _difference(first, other):
            raise ConflictError(
                f"{first.model.id} and {other.model.id} were fitted to different data: "
                f"{difference}. Evidence can be compared only on the same returns."
            )
    unit, models = first.model.settings["unit"], [entrant.model for entrant in entrants]
    counts = Data.of(first.returns).informative.reshape(len(first.returns), -1).sum(axis=1)
    shifts = np.log([PERCENT_PER[unit] / PERCENT_PER[model.settings["unit"]] for model in models])
    evidence = np.array([model.summary["log_evidence"] for model in models]) + shifts * counts.sum()
    scores = np.array([entrant.log_scores for entrant in entrants]) + np.outer(shifts, counts)
    window = after + np.flatnonzero(np.isfinite(scores[:, after:]).all(axis=0))
    scores, scored = scores[:, window], len(window)
    leader = scores.sum(axis=1).argmax()
    items = [
        Standing(
            id=models[place].id,
            kind=models[place].settings["kind"],
            rank=rank,
            log_evidence=evidence[place],
            log_bayes_factor=evidence[place] - evidence.max(),
            probability=special.softmax(evidence)[place],
            pending=models[place].accepted - models[place].applied,
            log_score=scores[place].sum() if scored else None,
            mean_log_score=scores[place].mean() if scored else None,
            diebold_mariano=HypothesisTest(note="This is the best forecaster.")
            if scored and place == leader
            else diebold_mariano(scores[place] - scores[leader]),
        )
        for rank, place in enumerate(np.argsort(-evidence, kind="stable"), 1)
    ]
    start, end = (window[[0, -1]] + 1).tolist() if scored else (None, None)
    return Comparison(
        best=items[0].id,
        best_forecaster=models[leader].id if scored else None,
        window=Window(scored=scored, first=start, last=end),
        observations=first.model.applied,
        unit=unit,
        items=items,
    )


def _entrant(service: Service, model_id: str) -> _Entrant:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        rows = observations.between(connection, model.key, 0, model.applied)
    if not model.applied:
        raise ConflictError(f"The model {model_id} has no observations to be compared on.")
    spec = stored_spec(model.settings)
    returns = to_percent(to_inputs(spec, [row.data for row in rows], None).returns, spec.unit)
    if spec.columns:
        returns = returns[:, np.argsort(spec.columns)]
    instants = [row.instant for row in rows if row.t]
    results = (row.result or {} for row in rows if row.t)
    scores = [each.get("log_predictive") if each.get("forecast") else None for each in results]
    return _Entrant(model, sorted(spec.columns or ()), instants, returns, np.array(scores, float))


def _difference(one: _Entrant, other: _Entrant) -> str | None:
    if one.series != other.series:
        return "their series differ"
    if len(one.returns) != len(other.returns):
        return f"they have {len(one.returns)} and {len(other.returns)} rows"
    same = np.isclose(one.returns, other.returns, rtol=1e-6, atol=1e-9, equal_nan=True)
    if not same.all():
        return f"their returns differ at t={np.argwhere(~same)[0, 0] + 1}"
    timed = one.instants[0] is not None and other.instants[0] is not None
    return "their times differ" if timed and one.instants != other.instants else None
