"""Keeps each model's verdict with it, so that a list of them is quick and a change is news.

A verdict reads the whole record, which costs as much as ten updates. So it is renewed when it is
likely to change: on a breach, an outlier, a change of warnings, a correction or a long load; when a
breach leaves the traffic light's window; and otherwise every 50 scored rows.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.evaluation import backtests, records
from tempervol.engine.evaluation.probes import Probes
from tempervol.engine.evaluation.statistics import BASEL_ROWS
from tempervol.service.analysis import verdicts
from tempervol.service.context import Service
from tempervol.service.fits import CloudUnavailableError
from tempervol.service.lifecycle import rewinding
from tempervol.service.schemas.rows import now
from tempervol.service.schemas.views import is_breach
from tempervol.store import events, models, observations
from tempervol.store.database import Connection, DatabaseUnavailableError
from tempervol.store.events import EventRecord
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import Outcome

logger = logging.getLogger(__name__)

_ROWS_A_REVIEW, _ROWS_OF_A_LOAD = 50, 20


def after(
    service: Service,
    model: ModelRecord,
    job: JobRecord,
    summary: dict[str, Any],
    outcomes: Sequence[Outcome],
) -> dict[str, Any]:
    """Any change to the model's verdict, once it has these outcomes and this summary."""
    kept, t = model.verdict, summary["as_of"]["t"]
    if kept and not (
        t >= kept["due"]
        or job.mode == "recompute"
        or job.last - job.first >= _ROWS_OF_A_LOAD
        or _codes(summary) != _codes(model.summary)
        or any(is_breach(each.result) or each.result.get("outlier") for each in outcomes)
    ):
        return {}
    if t < job.last:  # it waits for the job's last row
        return {"verdict": {**kept, "due": 0}} if kept else {}
    try:
        with service.database.reading() as connection:
            return {"verdict": verdict_of(connection, replace(model, summary=summary), outcomes)}
    except DatabaseUnavailableError:
        raise
    except Exception:  # the row is not at fault, and its result must not be lost
        logger.exception("a verdict could not be reached", extra={"model_key": model.key})
        return {}


def verdict_of(
    connection: Connection, model: ModelRecord, unstored: Sequence[Outcome] = ()
) -> dict[str, Any]:
    """The dashboard's verdict at 99%, with the `t` that it is for and when it is next `due`."""
    t, scores = model.summary["as_of"]["t"], []
    probes = Probes(model.settings["series"]) if model.width > 1 else None

    def noting_scores() -> Iterator[records.ScoredRow]:
        for row in _scored(connection, model, t, unstored):
            scores.append(row[1].get("v"))
            if probes:
                probes.note(row)
            yield row

    record = records.chosen(noting_scores(), (), None, None)
    tested, diagnostics = backtests.judge(record, SERVED_LEVEL), verdicts.diagnostics_of(scores)
    verdict = verdicts.judge(asdict(tested), diagnostics, model.summary["warnings"], probes)
    recent = [row for row in tested.breached if row > t - BASEL_ROWS]
    leaving = (row + BASEL_ROWS for row in recent)
    # The seed spreads the reviews of a desk's models over different days.
    offset = model.settings["seed"] if verdict.grade != "untested" else 0
    due = min((t + _ROWS_A_REVIEW - (tested.scored + offset) % _ROWS_A_REVIEW, *leaving))
    own = {"grade": verdict.grade, "headline": verdict.headline, "reason": verdict.reason}
    return {**own, "t": t, "due": due, "breached": recent}


def news(connection: Connection, model: ModelRecord) -> list[EventRecord]:
    """An event, if the model's grade is not the one that the feed last gave it."""
    verdict, told = model.verdict, events.last_verdict(connection, model.key) or "untested"
    if not verdict or verdict["grade"] == told:
        return []
    detail, as_of = f"{verdict['headline']}. {verdict['reason']}", model.summary["as_of"]
    facts = {"detail": detail, "verdict": verdict["grade"], "previous": told}
    return [EventRecord("verdict", as_of["t"], as_of["time"], now(), facts)]


def first_review(service: Service, key: int) -> bool:
    """For a model that an earlier release stored. Returns whether it now has a job to do: its
    cloud may turn out to have collapsed."""
    try:
        with service.database.reading() as connection:
            model = models.by_key(connection, key)
            if model is None or model.verdict or model.resume:
                return False
            service.fits.inspect(connection, model)
            if rewinding.has_impossible_scores(connection, model):
                raise CloudUnavailableError(model, "its scores show that the cloud has collapsed")
            verdict = verdict_of(connection, model)
    except CloudUnavailableError as error:
        rewinding.rebuild(service, error)
        return True
    with service.database.writing() as connection:
        current = models.by_key(connection, key, lock=True)
        if current and current.revision == model.revision and not current.verdict:
            models.update(connection, key, verdict=verdict)
            events.add(connection, key, news(connection, replace(model, verdict=verdict)))
    return False


def _scored(
    connection: Connection, model: ModelRecord, last: int, unstored: Sequence[Outcome]
) -> Iterator[records.ScoredRow]:
    """As they will be stored: a result that was served stays, and a sketch is replaced."""
    later = {each.t: each for each in unstored}
    for span in observations.pages(max(model.batch, 1), last, model.width):
        for t, result, sketch in observations.scored(connection, model.key, *span):
            yield t, result, later.pop(t).sketch if t in later else sketch
    yield from ((each.t, each.result, each.sketch) for each in later.values())


def _codes(summary: dict[str, Any]) -> list[str]:
    return [warning["code"] for warning in summary["warnings"]]
