"""The job: bring a model up to date with its log. `storing` then commits what it found."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tempervol.engine import snapshots
from tempervol.engine.runtime import interruptible
from tempervol.ingest.faults import REACH
from tempervol.service.context import Service
from tempervol.service.fits import Held
from tempervol.service.lifecycle import applying, failures, reviews
from tempervol.service.lifecycle.applying import Applied
from tempervol.service.lifecycle.rewinding import ROWS_A_CHECKPOINT
from tempervol.service.lifecycle.storing import Update
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.store import clouds, history, jobs, models
from tempervol.store.database import DatabaseUnavailableError
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord
from tempervol.store.queue import Lane

_SECONDS_A_SLICE = 2.0  # a long sequential load is stored as it goes, and lets other models run
_ROWS_A_SLICE, _VALUES_A_SLICE = 2000, 100_000
_ROWS_AN_UPDATE = 20  # a job with more to do is a fit, and stays out of the way of updates
_MEMORY_OF_A_SHORT_FIT = 200 * 2**20  # a batch that needs more takes several seconds
_SECONDS_A_LOOK, _SECONDS_A_REPORT = 0.05, 0.5


Step = Update | Lane | None


class InterruptedJobError(Exception):
    """The job was told to stop. What it had not stored will be done again."""


def advance(service: Service, key: int, lane: Lane, stopping: Callable[[], bool]) -> Step:
    """Work on the model's oldest open job for a while. Returns what is now to be stored, or else
    the lane for any work left.

    It raises if it was interrupted or the database failed. Neither is held against the model.
    """
    model = None
    try:
        with service.database.reading() as connection:
            model, job = models.by_key(connection, key), jobs.oldest_open(connection, key)
            if model is None or job is None:
                return None
            batch = not model.applied and 0 < model.batch <= job.last
            if better := _better_lane(model, job, lane, batch):
                return better
            held = service.fits.held(connection, model)
            last = model.batch if batch else _end_of_slice(model, job)
            first = model.applied + 1 if held.recent else 0
            rows = [*held.recent[-1:], *history.posted(connection, key, first, last)]
        with service.metrics.updates.time():
            return _Slice(service, model, job, held, stopping).run(rows, batch)
    except (InterruptedJobError, DatabaseUnavailableError):
        raise
    except Exception as error:
        if model is None:
            raise
        return failures.handle(service, model, error)


def _better_lane(model: ModelRecord, job: JobRecord, lane: Lane, batch: bool) -> Lane | None:
    replayed = clouds.CHECKPOINTS * ROWS_A_CHECKPOINT
    most = replayed if job.mode == "recompute" else _ROWS_AN_UPDATE
    if lane != "updates" or job.last - model.applied <= most:
        return None
    memory = stored_spec(model.settings).model.memory(model.batch) if batch else 0
    return "long_fits" if memory > _MEMORY_OF_A_SHORT_FIT else "fits"


def _end_of_slice(model: ModelRecord, job: JobRecord) -> int:
    """It stops at each checkpoint that will be kept."""
    count = max(
        model.applied // ROWS_A_CHECKPOINT + 1,
        model.accepted // ROWS_A_CHECKPOINT + 1 - clouds.CHECKPOINTS,
    )
    most = min(_ROWS_A_SLICE, _VALUES_A_SLICE // model.width)
    return min(job.last, model.applied + most, count * ROWS_A_CHECKPOINT)


@dataclass
class _Slice:
    service: Service
    model: ModelRecord
    job: JobRecord
    held: Held
    stopping: Callable[[], bool]
    stage: dict[str, float] = field(default_factory=dict)
    looked: float = field(default_factory=time.monotonic)
    reported: float = field(default_factory=time.monotonic)

    @cached_property
    def spec(self) -> BaseSpec:
        return stored_spec(self.model.settings)

    def run(self, rows: Sequence[ObservationRecord], batch: bool) -> Update:
        ending, started = time.monotonic() + _SECONDS_A_SLICE, time.thread_time()

        def enough() -> bool:
            return time.monotonic() > ending or self.stopping()

        with interruptible(self._look_up):
            applied = applying.apply(
                self.spec, self.held, rows, batch=batch, on_stage=self._on_stage, enough=enough
            )
        return self._update(applied, time.thread_time() - started)

    def _on_stage(self, stage: int, exponent: float) -> None:
        self.stage = {"stage": stage, "exponent": exponent}
        self._look_up()

    def _look_up(self) -> None:
        if (now := time.monotonic()) - self.looked < _SECONDS_A_LOOK:
            return
        self.looked = now
        if self.stopping():
            raise InterruptedJobError
        if now - self.reported > _SECONDS_A_REPORT:
            with suppress(DatabaseUnavailableError):  # it may be back before the work is done
                self._report()
            self.reported = time.monotonic()

    def _report(self) -> None:
        """The time in it shows other servers that the job is in hand."""
        database, report = self.service.database, {**self.stage, "alive": time.time()}
        with database.reading() as connection:
            current = models.by_key(connection, self.model.key)
        if current is None or current.revision != self.model.revision:
            raise InterruptedJobError
        with database.writing(flush=False, patience=_SECONDS_A_LOOK) as connection:
            jobs.update(connection, self.job, progress={**(self.job.progress or {}), **report})

    def _update(self, applied: Applied, seconds: float) -> Update:
        model, job, fit, old = self.model, self.job, applied.fit, self.held
        caught_up = fit.t >= min(model.resume, model.accepted)
        summary = {}
        if caught_up or fit.t == job.last:
            summary = applying.summary_of_fit(self.service, model, self.spec, old, applied)
        changes: dict[str, Any] = {"applied": fit.t, "failure": None}
        if caught_up:
            verdict = reviews.after(self.service, model, job, summary, applied.outcomes)
            changes |= {"summary": summary, "resume": 0, **verdict}
        snapshot = snapshots.take(fit)
        index = old.index.after(len(applied.outcomes), old.snapshot.blocks, snapshot.blocks)
        recent, unsaved = [*old.recent[:-1], *applied.rows][-REACH - 1 :], old.unsaved + seconds
        held = Held(model.revision + 1, fit, snapshot, applied.prices, index, recent, unsaved)
        return Update(model, job, applied, held, fit is not old.fit, summary, changes)
