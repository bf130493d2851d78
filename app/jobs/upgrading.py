"""Looks over the models that an earlier release stored, once, while the service runs."""

import logging
import threading
from collections.abc import Callable

from tempervol.service.context import Service
from tempervol.service.lifecycle import reviews
from tempervol.store import models
from tempervol.store.database import DatabaseUnavailableError

logger = logging.getLogger(__name__)


def look_over(service: Service, wake: Callable[[int], None], stopping: threading.Event) -> None:
    """Each gets its verdict, or is rebuilt if its cloud had collapsed."""
    try:
        with service.database.reading() as connection:
            keys = models.unreviewed(connection)
        for key in keys:
            if stopping.is_set():
                return
            if _needs_work(service, key):
                wake(key)
    except DatabaseUnavailableError as error:
        logger.warning("models with no verdict wait for their next post or a restart: %s", error)


def _needs_work(service: Service, key: int) -> bool:
    try:
        return reviews.first_review(service, key)
    except DatabaseUnavailableError:
        raise
    except Exception:
        logger.exception("a verdict could not be reached", extra={"model_key": key})
        return False
