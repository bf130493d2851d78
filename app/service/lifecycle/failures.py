"""What becomes of a model whose update raised, for any cause but the database."""

import logging

from tempervol.service.context import Service
from tempervol.service.fits import CloudUnavailableError
from tempervol.service.lifecycle import rewinding, telling
from tempervol.store import models
from tempervol.store.array_format import DamagedCloudError
from tempervol.store.models import ModelRecord
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)


def handle(service: Service, model: ModelRecord, error: Exception) -> Lane | None:
    """A damaged cloud is rebuilt, and anything else recorded. Returns the lane for work left."""
    if isinstance(error, DamagedCloudError):
        error = CloudUnavailableError(model, repr(error))
    if isinstance(error, CloudUnavailableError):
        rewinding.rebuild(service, error)
        return "updates"
    logger.error("an update failed", exc_info=error, extra={"model_key": model.key})
    failure = _in_words(model, error)
    with service.database.writing() as connection:
        recorded = models.advance(connection, model, failure=failure)
        if recorded and not model.failure:  # a restart tries again, and that is no news
            telling.tell(connection, model, "failure", model.applied + 1, failure)
    return None if recorded else "updates"


def _in_words(model: ModelRecord, error: Exception) -> str:
    cause, t = f"{type(error).__name__}: {error}"[:300], model.applied + 1
    where = f"in the batch up to t={model.batch}" if t <= model.batch else f"at t={t}"
    if isinstance(error, MemoryError | OSError):
        return (
            f"The machine could not do the update {where} ({cause}). The rows are not at fault. "
            "The next post, or a restart, tries again."
        )
    return (
        f"The update failed {where} ({cause}). Correct the row with PUT /observations/{{t}}, or "
        f"withdraw it with DELETE /observations?after={model.applied}."
    )
