"""Runs jobs on threads of the serving process."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tempervol.jobs import lanes
from tempervol.service.context import Service
from tempervol.service.lifecycle import updates
from tempervol.store import jobs
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

_SECONDS_BEFORE_RETRY = 1.0


class EmbeddedRunner:
    """One thread at most works on a model. `on_change(key)` is called when it has done a slice."""

    def __init__(self, service: Service, on_change: Callable[[int], None]) -> None:
        self._service, self._on_change = service, on_change
        widths = lanes.widths(service.settings.threads)
        self._pools = {lane: ThreadPoolExecutor(width, lane) for lane, width in widths.items()}
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._asked_again: dict[int, bool] = {}  # has the models that are queued or running

    def start(self) -> None:
        """Take up whatever was left open when the service last stopped."""
        with self._service.database.reading() as connection:
            keys = jobs.waiting(connection, failed_too=True)
        for key in keys:
            self.wake(key)

    def wake(self, key: int, lane: Lane = "updates") -> None:
        with self._lock:
            if key in self._asked_again:
                self._asked_again[key] = True
            elif not self._stopping.is_set():
                self._asked_again[key] = False
                self._pools[lane].submit(self._run, key, lane)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        for pool in self._pools.values():
            pool.shutdown(cancel_futures=True)

    def _run(self, key: int, lane: Lane) -> None:
        left: Lane | None = None
        try:
            left = updates.advance(self._service, key, lane, self._stopping.is_set)
        except DatabaseUnavailableError as error:
            logger.warning("the database is unavailable, so an update waits: %s", error)
            left = None if self._stopping.wait(_SECONDS_BEFORE_RETRY) else lane
        except Exception:
            logger.exception("a job could not start", extra={"model_key": key})
        finally:
            with self._lock:
                asked_again = self._asked_again.pop(key)
        self._on_change(key)
        if left or asked_again:
            self.wake(key, left or "updates")
