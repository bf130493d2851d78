"""Runs jobs on threads of the serving process."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from tempervol.jobs.lanes import RULES, Slots, Turn
from tempervol.service.context import Service
from tempervol.service.lifecycle.storing import Update, store
from tempervol.store import jobs
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

Found = TypeVar("Found")

_SECONDS_BEFORE_RETRY = 1.0
_SECONDS_A_GROUP = 0.1  # that a finished update waits for others to share its transaction
_SECONDS_TO_SAVE = 5.0
_SECONDS_OF_A_QUICK_UPDATE = 0.05


class EmbeddedRunner:
    """One thread at most works on a model. `on_change(key)` is called when it has done a slice.

    While updates are waiting, a thread takes one after another and stores them in groups.
    """

    def __init__(self, service: Service, on_change: Callable[[int], None]) -> None:
        self._service, self._on_change = service, on_change
        self._slots = Slots(service.settings.threads, self._dispatch)
        self._pool = ThreadPoolExecutor(self._slots.total + 1, "jobs")  # and one to sweep
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._waiting: dict[Lane, dict[int, None]] = {lane: {} for lane in RULES}
        self._asked_again: dict[int, bool] = {}  # has the models that are waiting or running
        self._begun: dict[int, float] = {}  # when each update that is being worked out was begun

    def start(self) -> None:
        """Take up whatever was left open when the service last stopped."""
        with self._service.database.reading() as connection:
            keys = jobs.waiting(connection, failed_too=True)
        self.wake_all(keys)
        self._pool.submit(self._sweep)

    def wake(self, key: int, lane: Lane = "updates") -> None:
        with self._lock:
            if key in self._asked_again:
                self._asked_again[key] = True
            else:
                self._asked_again[key], self._waiting[lane][key] = False, None
                self._dispatch()

    def wake_all(self, keys: Iterable[int]) -> None:
        with self._lock:  # so that no thread finds the lane empty halfway through
            for key in keys:
                self.wake(key)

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
        self._service.fits.save_paths(_SECONDS_TO_SAVE)

    def _dispatch(self) -> None:
        with self._lock:
            for lane in RULES:
                while self._may_begin(lane) and self._slots.take(lane):
                    self._pool.submit(self._run, self._begin(lane), lane)

    def _may_begin(self, lane: Lane) -> bool:
        """Two threads lose more in trading the interpreter than they gain, unless they also wait
        for a database server."""
        lately = time.monotonic() - _SECONDS_OF_A_QUICK_UPDATE
        quick = sum(begun > lately for begun in self._begun.values()) if lane == "updates" else 0
        most = 1 if self._service.database.is_sqlite else 2
        return bool(self._waiting[lane]) and quick < most and not self._stopping.is_set()

    def _begin(self, lane: Lane) -> int:
        del self._waiting[lane][key := next(iter(self._waiting[lane]))]
        if lane == "updates":
            self._begun[key] = time.monotonic()
        return key

    def _run(self, first: int, lane: Lane) -> None:
        group = _Group(self._store)

        def meanwhile() -> None:
            group.store_if_due()
            self._dispatch()

        turn = Turn(self._slots, lane, self._stopping, meanwhile)
        key: int | None = first
        try:
            while key is not None:
                step = self._guarded(partial(turn.advance, self._service, key), [key], turn.lane)
                with self._lock:
                    self._begun.pop(key, None)
                    goes_on = turn.lane == "updates" and self._may_begin("updates")
                    done, key = key, self._begin("updates") if goes_on else None
                if isinstance(step, Update):
                    group.add(step)
                else:
                    self._release(done, step)
                group.store_if_due()
            group.store()
        finally:
            self._slots.give_up(turn.lane)

    def _store(self, updates: list[Update]) -> None:
        keys = [update.model.key for update in updates]
        left = self._guarded(partial(store, self._service, updates), keys, "updates")
        for key in keys:
            self._release(key, left[key] if isinstance(left, dict) else left)

    def _guarded(
        self, work: Callable[[], Found], keys: list[int], lane: Lane
    ) -> Found | Lane | None:
        """If the work fails, the lane in which to try again."""
        try:
            return work()
        except DatabaseUnavailableError as error:
            logger.warning("the database is unavailable, so an update waits: %s", error)
            return None if self._stopping.wait(_SECONDS_BEFORE_RETRY) else lane
        except Exception:
            logger.exception("a job could not go on", extra={"model_key": keys[0]})
            return None

    def _release(self, key: int, left: Lane | None) -> None:
        with self._lock:
            if self._asked_again.pop(key) or left:
                self.wake(key, left or "updates")
        self._on_change(key)

    def _sweep(self) -> None:
        """Take over the jobs of any other server on this database that has stopped working."""
        timeout, since = self._service.settings.worker_timeout, dict[object, float]()
        while not self._stopping.wait(min(timeout / 4, 5)):
            self._dispatch()  # a thread that is compiling does not look up
            with suppress(DatabaseUnavailableError):
                with self._service.database.reading() as connection:
                    signs = jobs.signs_of_life(connection)
                now = time.monotonic()
                since = {sign: since.get(sign, now) for sign in signs.items()}
                for key, sign in signs.items():
                    if now - since[key, sign] >= timeout and key not in self._asked_again:
                        logger.warning("took over a job", extra={"model_key": key})
                        self.wake(key)


class _Group:
    """One thread's updates that are still to be stored."""

    def __init__(self, store: Callable[[list[Update]], None]) -> None:
        self._store, self._updates, self._due = store, list[Update](), math.inf

    def add(self, update: Update) -> None:
        self._updates.append(update)
        self._due = min(self._due, time.monotonic() + _SECONDS_A_GROUP)

    def store_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.store()

    def store(self) -> None:
        updates, self._updates, self._due = self._updates, [], math.inf
        if updates:
            self._store(updates)
