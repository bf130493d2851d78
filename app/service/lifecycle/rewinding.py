"""Starts a model again from its log, after a correction or when its cloud is damaged.

The rows are applied as they first were, the batch and then one by one, so the outcome is that of
a model that never saw the fault. Meanwhile `resume` holds the t that the model had reached, and
forecasts come from the head that it had there.
"""

import logging
from typing import Any

from tempervol.service.context import Service
from tempervol.store import clouds, models
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord

logger = logging.getLogger(__name__)


def recompute(
    service: Service,
    connection: Connection,
    model: ModelRecord,
    changed: int,
    last: int,
    **changes: Any,
) -> JobRecord:
    """The log has changed from t = `changed` on, and now ends at `last`. A job under way loses."""
    if model.applied and changed <= model.applied:
        if not model.resume:
            clouds.set_head_aside(connection, model.key)
        clouds.clear(connection, model.key)
        changes |= {"applied": 0, "resume": max(model.resume, model.applied)}
    job = JobRecord(model.key, model.jobs + 1, "recompute", changed, last)
    return service.submit(connection, job, revision=model.revision + 1, **changes)


def rebuild(service: Service, damaged: ModelRecord, cause: str) -> None:
    """The rows keep the results that they were served with."""
    with service.database.writing() as connection:
        model = models.by_key(connection, damaged.key, lock=True)
        if model and model.revision == damaged.revision:
            logger.error("rebuilding a damaged cloud: %s", cause, extra={"model_key": model.key})
            service.metrics.rebuilds.inc()
            recompute(service, connection, model, model.applied, model.accepted)
