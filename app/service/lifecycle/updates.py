"""The job: bring a model up to date with its log.

Results are stored on condition that the model is still at the revision the job started from.
Order and exactly-once rest on that alone, so any number of threads or processes may try.
"""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tempervol.engine import snapshots
from tempervol.engine.runtime import interruptible
from tempervol.service import faults
from tempervol.service.context import Service
from tempervol.service.fits import CloudUnavailableError, Held
from tempervol.service.lifecycle import applying, reviews, rewinding, telling
from tempervol.service.lifecycle.applying import Applied
from tempervol.service.lifecycle.rewinding import ROWS_A_CHECKPOINT
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.store import clouds, events, history, jobs, models, observations, queue
from tempervol.store.array_format import DamagedCloudError
from tempervol.store.database import Connection, DatabaseUnavailableError
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord, Outcome
from tempervol.store.queue import Lane

logger = logging.getLogger(__name__)

_SECONDS_A_SLICE = 2.0  # a long sequential load is stored as it goes, and lets other models run
_ROWS_A_SLICE, _VALUES_A_SLICE = 2000, 100_000
_ROWS_AN_UPDATE = 20  # a job with more to do is a fit, and stays out of the way of updates
_MEMORY_OF_A_SHORT_FIT = 200 * 2**20  # a batch that needs more takes several seconds
_SECONDS_A_LOOK, _SECONDS_A_REPORT = 0.05, 0.5


class InterruptedJobError(Exception):
    """The job was told to stop. What it had not stored will be done again."""


def advance(service: Service, key: int, lane: Lane, stopping: Callable[[], bool]) -> Lane | None:
    """Work on the model's oldest open job for a while. Returns the lane for any work left.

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
            rows = history.posted(connection, key, model.applied, last)
        with service.metrics.updates.time():
            more = _Slice(service, model, job, held, stopping).run(rows, batch)
        return "updates" if more else None
    except (InterruptedJobError, DatabaseUnavailableError):
        raise
    except CloudUnavailableError as error:
        rewinding.rebuild(service, error)
        return "updates"
    except DamagedCloudError as error:
        assert model is not None
        rewinding.rebuild(service, CloudUnavailableError(model, repr(error)))
        return "updates"
    except Exception as error:
        if model is None:
            raise
        logger.exception("an update failed", extra={"model_key": key})
        return None if _record_failure(service, model, _failure(model, error)) else "updates"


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


def _failure(model: ModelRecord, error: Exception) -> str:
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


def _record_failure(service: Service, model: ModelRecord, failure: str) -> bool:
    with service.database.writing() as connection:
        recorded = models.advance(connection, model, failure=failure)
        if recorded and not model.failure:  # a restart tries again, and that is no news
            telling.tell(connection, model, "failure", model.applied + 1, failure)
    return recorded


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

    def run(self, rows: Sequence[ObservationRecord], batch: bool) -> bool:
        """Returns whether the model has more work."""
        ending = time.monotonic() + _SECONDS_A_SLICE

        def enough() -> bool:
            return time.monotonic() > ending or self.stopping()

        with interruptible(self._look_up):
            applied = applying.apply(
                self.spec, self.held, rows, batch=batch, on_stage=self._on_stage, enough=enough
            )
        return self._store(applied)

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

    def _store(self, applied: Applied) -> bool:
        model, job, fit, outcomes = self.model, self.job, applied.fit, applied.outcomes
        caught_up, done = fit.t >= min(model.resume, model.accepted), fit.t == job.last
        summary = self._summary(applied) if caught_up or done else {}
        changes: dict[str, Any] = {"applied": fit.t, "failure": None}
        if caught_up:
            verdict = reviews.after(self.service, model, job, summary, outcomes)
            changes |= {"summary": summary, "resume": 0, **verdict}
        snapshot, index = snapshots.take(fit), self.held.index
        with self.service.database.writing() as connection:
            if not models.advance(connection, model, **changes):
                return True
            if model.resume and caught_up:
                clouds.drop_set_aside(connection, model.key)
            if outcomes:
                due = not index.epoch or fit.t % ROWS_A_CHECKPOINT == 0
                parts = snapshot.head, snapshot.blocks, self.held.snapshot.blocks
                index = clouds.write(connection, model.key, *parts, index, fit.t if due else None)
            fresh = self._record(connection, outcomes)
            latest = self._finish(connection, summary) if done else model
            after = replace(model, **changes)
            news = telling.of_rows(self.service, connection, after, applied, fresh, model.resume)
            if "verdict" in changes:
                news += reviews.news(connection, after)
            events.add(connection, model.key, news)
        if fit.t:
            held = Held(model.revision + 1, fit, snapshot, applied.prices, index)
            self.service.fits.keep(model.key, held)
        self._count(outcomes, fresh)
        return not done or job.number < latest.jobs

    def _summary(self, applied: Applied) -> dict[str, Any]:
        summary = applying.summary_of_fit(self.model, self.spec, applied)
        with self.service.database.reading() as connection:
            return faults.with_faults(connection, self.model, self.spec, applied.rows, summary)

    def _record(self, connection: Connection, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
        """Returns those of rows that had no result. Only a replay meets any others."""
        model, served = self.model, set[int]()
        if model.resume and outcomes:
            served = observations.served(connection, model.key, outcomes[0].t, outcomes[-1].t)
        observations.record(connection, model.key, outcomes)
        return [outcome for outcome in outcomes if outcome.t not in served]

    def _finish(self, connection: Connection, summary: dict[str, Any]) -> ModelRecord:
        """Returns the model with any posts that came meanwhile: they are not on the queue."""
        model, job = self.model, self.job
        final = {**summary, "pending": model.accepted - job.last}
        jobs.update(connection, job, status="done", progress=None, summary=final)
        if not self.service.has_queue:
            return model
        queue.announce(connection, model.key)
        return models.by_key(connection, model.key) or model

    def _count(self, outcomes: Sequence[Outcome], fresh: Sequence[Outcome]) -> None:
        metrics = self.service.metrics
        for result in (outcome.result for outcome in outcomes if "stages" in outcome.result):
            metrics.stages.observe(result["stages"])
            metrics.ess.observe(result["ess"])
        for outcome in (outcome for outcome in fresh if outcome.result.get("recovered")):
            metrics.recoveries.inc()
            logger.warning(
                "the cloud collapsed at t=%d, and a batch fit replaced it",
                outcome.t,
                extra={"model_key": self.model.key},
            )
