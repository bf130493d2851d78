"""Commits what jobs have found, for one model or for many in one transaction.

An update is stored on condition that its model is still at the revision that it started from.
Order and exactly-once rest on that alone, so any number of threads or processes may try.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from tempervol.service.context import Service
from tempervol.service.fits import Held
from tempervol.service.lifecycle import failures, reviews, telling
from tempervol.service.lifecycle.applying import Applied
from tempervol.service.lifecycle.rewinding import ROWS_A_CHECKPOINT
from tempervol.store import clouds, events, jobs, models, observations, queue
from tempervol.store.database import Connection, DatabaseUnavailableError
from tempervol.store.events import EventRecord
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import Outcome
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Update:
    """One slice of a job, worked out and not yet stored."""

    model: ModelRecord  # as the job found it
    job: JobRecord
    applied: Applied
    held: Held
    is_new: bool  # whether the fit is another than the stored one
    summary: dict[str, Any]
    changes: dict[str, Any]  # to the model


@dataclass(frozen=True)
class _Written:
    update: Update
    held: Held
    fresh: Sequence[Outcome]  # of the rows that had no result
    news: list[EventRecord]
    has_more: bool


def store(service: Service, updates: Sequence[Update]) -> dict[int, Lane | None]:
    """Returns the lane for any work left, by each model's key. It raises if the database fails."""
    left: dict[int, Lane | None] = {update.model.key: "updates" for update in updates}
    try:
        with service.database.writing() as connection:
            # Locks are taken as a post to many models takes them, and the feed's comes last.
            in_order = sorted(updates, key=lambda update: update.model.id)
            written = [each for u in in_order if (each := _write(service, connection, u))]
            for each in written:
                events.add(connection, each.update.model.key, each.news)
    except DatabaseUnavailableError:
        raise
    except Exception as error:
        if len(updates) > 1:  # one model's fault is not held against the others
            return {key: lane for u in updates for key, lane in store(service, [u]).items()}
        return {updates[0].model.key: failures.handle(service, updates[0].model, error)}
    for each in written:
        key = each.update.model.key
        if each.held.fit.t:
            service.fits.keep_saved(key, each.held)
        _count(service, each)
        left[key] = "updates" if each.has_more else None
    return left


def _write(service: Service, connection: Connection, update: Update) -> _Written | None:
    """None if the model has changed meanwhile."""
    model, job, held, changes = update.model, update.job, update.held, update.changes
    if not models.advance(connection, model, **changes):
        return None
    if model.resume and "resume" in changes:
        clouds.drop_set_aside(connection, model.key)
    if update.is_new:  # with no outcomes, a series has joined
        due = not held.index.epoch or held.fit.t % ROWS_A_CHECKPOINT == 0
        held = service.fits.save(
            connection,
            model.key,
            held,
            checkpoint=due and bool(update.applied.outcomes),
            may_wait=model.width == 1 and not (service.has_queue or model.resume),
        )
    fresh, done = _record(connection, model, update.applied.outcomes), held.fit.t == job.last
    latest = _finish(service, connection, update) if done else model
    after = replace(model, **changes)
    news = telling.of_rows(service, connection, after, update.applied, fresh, model.resume)
    if "verdict" in changes:
        news += reviews.news(connection, after)
    return _Written(update, held, fresh, news, not done or job.number < latest.jobs)


def _record(
    connection: Connection, model: ModelRecord, outcomes: Sequence[Outcome]
) -> Sequence[Outcome]:
    """Returns those of rows that had no result. Only a replay meets any others."""
    served = set[int]()
    if model.resume and outcomes:
        served = observations.served(connection, model.key, outcomes[0].t, outcomes[-1].t)
    observations.record(connection, model.key, outcomes)
    return [outcome for outcome in outcomes if outcome.t not in served]


def _finish(service: Service, connection: Connection, update: Update) -> ModelRecord:
    """Returns the model with any posts that came meanwhile: they are not on the queue."""
    model, job = update.model, update.job
    final = {**update.summary, "pending": model.accepted - job.last}
    jobs.update(connection, job, status="done", progress=None, summary=final)
    if not service.has_queue:
        return model
    queue.announce(connection, model.key)
    return models.by_key(connection, model.key) or model


def _count(service: Service, written: _Written) -> None:
    metrics, outcomes = service.metrics, written.update.applied.outcomes
    for result in (outcome.result for outcome in outcomes if "stages" in outcome.result):
        metrics.stages.observe(result["stages"])
        metrics.ess.observe(result["ess"])
    for outcome in (outcome for outcome in written.fresh if outcome.result.get("recovered")):
        metrics.recoveries.inc()
        logger.warning(
            "the cloud collapsed at t=%d, and a batch fit replaced it",
            outcome.t,
            extra={"model_key": written.update.model.key},
        )
