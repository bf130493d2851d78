"""Takes a model back to a checkpoint or to its start, after a correction or damage to its cloud.

The rows are applied as they first were, the batch and then one by one, so the outcome is that of
a model that never saw the fault. Meanwhile `resume` holds the t that the model had reached, and
forecasts come from the head that it had there.
"""

import logging
from collections.abc import Callable, Collection
from typing import Any

from tempervol.service.context import Service
from tempervol.service.fits import CloudUnavailableError
from tempervol.service.lifecycle import telling
from tempervol.service.schemas.rows import now
from tempervol.store import clouds, models, observations, superseded
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord
from tempervol.store.superseded import Reason, SupersededRecord

logger = logging.getLogger(__name__)

ROWS_A_CHECKPOINT = 20
_HIGHEST_LOG_DENSITY = 100  # of one series, in any unit that a model accepts


def recompute(
    service: Service,
    connection: Connection,
    model: ModelRecord,
    changed: int,
    last: int,
    *,
    afresh: bool = False,
    **changes: Any,
) -> JobRecord:
    """The log has changed from t = `changed` on, and now ends at `last`. A job under way loses."""
    start = model.applied
    if model.applied and changed <= model.applied:
        if not model.resume:
            clouds.set_head_aside(connection, model.key)
        start = clouds.rewind(connection, model.key, 0 if afresh else changed - 1)
        changes |= {"applied": start, "resume": max(model.resume, model.applied)}
    job = JobRecord(
        model.key, model.jobs + 1, "recompute", changed, last, progress={"start": start}
    )
    return service.submit(connection, job, revision=model.revision + 1, **changes)


def rebuild(service: Service, fault: CloudUnavailableError) -> None:
    """The rows keep the results that they were served with, unless the cloud had collapsed."""
    with service.database.writing() as connection:
        model = models.by_key(connection, fault.model.key, lock=True)
        if not model or model.revision != fault.model.revision:
            return
        logger.error("rebuilding a cloud: %s", fault.damage, extra={"model_key": model.key})
        if not fault.collapsed:
            recompute(service, connection, model, model.applied, model.accepted, afresh=True)
        else:
            discard_results(service, connection, model)
    (service.metrics.recoveries if fault.collapsed else service.metrics.rebuilds).inc()


def has_impossible_scores(connection: Connection, model: ModelRecord) -> bool:
    """Whether its cloud collapsed under an earlier release, whatever it is like now."""
    best = observations.ranked(
        connection, model.key, "log_predictive", descending=True, skip=0, limit=1
    )
    limit = _HIGHEST_LOG_DENSITY * model.width
    return any(row.result and row.result["log_predictive"] > limit for row in best)


def discard_results(service: Service, connection: Connection, model: ModelRecord) -> JobRecord:
    number = clear_results(connection, model, 1)
    job = recompute(service, connection, model, 1, model.accepted)
    detail = "The cloud had collapsed, so every result is being recomputed."
    telling.tell(connection, model, "correction", 1, detail, correction=number)
    return job


def clear_results(
    connection: Connection, model: ModelRecord, first: int, replaced: Collection[int] = ()
) -> int:
    """From t = `first` on. They go to the audit trail, under the number that is returned."""

    def reason(row: ObservationRecord) -> Reason | None:
        served = row.result and row.t >= model.batch
        return "replaced" if row.t in replaced else "recomputed" if served else None

    number = keep_on_record(connection, model, first, reason)
    observations.clear_results(connection, model.key, first)
    return number


def keep_on_record(
    connection: Connection,
    model: ModelRecord,
    first: int,
    reason: Callable[[ObservationRecord], Reason | None],
) -> int:
    """Copy the rows from t = `first` on to the audit trail. Returns the correction's number."""
    number, time = superseded.last_correction(connection, model.key) + 1, now()
    served = {model.summary["as_of"]["t"]: model.summary["forecast"]}
    for span in observations.pages(first, model.accepted, model.width):
        kept = [
            SupersededRecord(
                number, row.t, time, why, row.time, row.data, row.result, served.get(row.t)
            )
            for row in observations.between(connection, model.key, *span)
            if (why := reason(row))
        ]
        superseded.add(connection, model.key, kept)
    return number
