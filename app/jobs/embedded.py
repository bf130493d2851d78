"""Runs jobs on threads of the serving process."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tempervol.jobs.lanes import RULES, Slots, Turn
from tempervol.service.context import Service
from tempervol.store import jobs
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

_SECONDS_BEFORE_RETRY = 1.0


class EmbeddedRunner:
    """One thread at most works on a model. `on_change(key)` is called when it has done a slice."""

    def __init__(self, service: Service, on_change: Callable[[int], None]) -> None:
        self._service, self._on_change = service, on_change
        self._slots = Slots(service.settings.threads, self._dispatch)
        self._pool = ThreadPoolExecutor(self._slots.total + 1, "jobs")  # and one to sweep
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._waiting: dict[Lane, dict[int, None]] = {lane: {} for lane in RULES}
        self._asked_again: dict[int, bool] = {}  # has the models that are waiting or running

    def start(self) -> None:
        """Take up whatever was left open when the service last stopped."""
        with self._service.database.reading() as connection:
            keys = jobs.waiting(connection, failed_too=True)
        for key in keys:
            self.wake(key)
        self._pool.submit(self._sweep)

    def wake(self, key: int, lane: Lane = "updates") -> None:
        with self._lock:
            if key in self._asked_again:
                self._asked_again[key] = True
            else:
                self._asked_again[key], self._waiting[lane][key] = False, None
                self._dispatch()

    def hurry(self, key: int) -> None:
        """The model's work has changed, so it may no longer need the lane that it waits for."""
        with self._lock:
            for lane, keys in self._waiting.items():
                if lane != "updates" and key in keys:
                    del keys[key], self._asked_again[key]
            self.wake(key)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
        self._pool.shutdown(cancel_futures=True)

    def _dispatch(self) -> None:
        with self._lock:
            for lane, keys in self._waiting.items():
                while keys and not self._stopping.is_set() and self._slots.take(lane):
                    del keys[key := next(iter(keys))]
                    self._pool.submit(self._run, key, Turn(self._slots, lane, self._stopping))

    def _run(self, key: int, turn: Turn) -> None:
        left: Lane | None = None
        try:
            left = turn.advance(self._service, key)
        except DatabaseUnavailableError as error:
            logger.warning("the database is unavailable, so an update waits: %s", error)
            left = None if self._stopping.wait(_SECONDS_BEFORE_RETRY) else turn.lane
        except Exception:
            logger.exception("a job could not start", extra={"model_key": key})
        finally:
            with self._lock:
                if self._asked_again.pop(key) or left:
                    self.wake(key, left or "updates")
            self._slots.give_up(turn.lane)
        self._on_change(key)

    def _sweep(self) -> None:
        """Take over the jobs of any other server on this database that has stopped working."""
        timeout, since = self._service.settings.worker_timeout, dict[object, float]()
        while not self._stopping.wait(min(timeout / 4, 5)):
            with suppress(DatabaseUnavailableError):
                with self._service.database.reading() as connection:
                    signs = jobs.signs_of_life(connection)
                now = time.monotonic()
                since = {sign: since.get(sign, now) for sign in signs.items()}
                for key, sign in signs.items():
                    if now - since[key, sign] >= timeout and key not in self._asked_again:
                        logger.warning("took over a job", extra={"model_key": key})
                        self.wake(key)
