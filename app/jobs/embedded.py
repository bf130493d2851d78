"""Runs jobs on threads of the serving process."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tempervol.service import updates
from tempervol.service.context import Service
from tempervol.store import jobs
from tempervol.store.database import DatabaseUnavailableError

logger = logging.getLogger(__name__)

_MODELS_AT_ONCE = 4
_SECONDS_BEFORE_RETRY = 1.0


class EmbeddedRunner:
    """One thread at most works on a model. `on_change(key)` is called when it has done a slice."""

    def __init__(self, service: Service, on_change: Callable[[int], None]) -> None:
        self._service, self._on_change = service, on_change
        self._pool = ThreadPoolExecutor(_MODELS_AT_ONCE, thread_name_prefix="tempervol-job")
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._asked_again: dict[int, bool] = {}  # has the models that are queued or running

    def start(self) -> None:
        """Take up whatever was left open when the service last stopped."""
        with self._service.database.reading() as connection:
            keys = jobs.models_with_open_jobs(connection)
        for key in keys:
            self.wake(key)

    def wake(self, key: int) -> None:
        with self._lock:
            if key in self._asked_again:
                self._asked_again[key] = True
            elif not self._stopping.is_set():
                self._asked_again[key] = False
                self._pool.submit(self._run, key)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, key: int) -> None:
        more = False
        try:
            more = updates.advance(self._service, key, self._stopping.is_set)
        except DatabaseUnavailableError as error:
            logger.warning("the database is unavailable, so an update waits: %s", error)
            more = not self._stopping.wait(_SECONDS_BEFORE_RETRY)
        finally:
            with self._lock:
                more = self._asked_again.pop(key) or more
        self._on_change(key)
        if more:
            self.wake(key)
