"""What every operation of the service works with."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from tempervol.service.errors import NotFoundError
from tempervol.service.fits import Fits
from tempervol.service.memo import Memo
from tempervol.service.metrics import Metrics
from tempervol.service.schemas.specs import is_id
from tempervol.settings import Settings
from tempervol.store import jobs, models, queue
from tempervol.store.database import Connection, Database, UnusableDatabaseError
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    fits: Fits
    metrics: Metrics
    memo: Memo

    @classmethod
    def open(cls, settings: Settings, longest_pause: float = 60) -> Self:
        database = Database(settings.database_url, longest_pause)
        if database.is_sqlite and settings.executor == "queue":
            raise UnusableDatabaseError("TEMPERVOL_EXECUTOR=queue needs PostgreSQL, not SQLite")
        fits, memo = Fits(database, settings.cache_memory), Memo(settings.cache_memory // 4)
        return cls(settings, database, fits, Metrics(database), memo)

    @property
    def has_queue(self) -> bool:
        return self.settings.executor == "queue"

    def submit(self, connection: Connection, job: JobRecord, **changes: Any) -> JobRecord:
        """Add a job to a model that this transaction has locked, with any changes to the model."""
        # Whoever works on a model goes on to its later jobs, so the queue needs it only once.
        queued = self.has_queue and jobs.under_way(connection, job.model_key)
        jobs.add(connection, job)
        changes |= {"accepted": job.last, "jobs": job.number, "failure": None}
        models.update(connection, job.model_key, **changes)
        if self.has_queue and job.mode == "recompute":
            queue.hurry(connection, job.model_key)
        if self.has_queue and not queued:
            queue.enqueue(connection, job.model_key)
        return job

    def key_of(self, model_id: str) -> int:
        with self.reading(model_id) as (_, model):
            return model.key

    @contextmanager
    def reading(self, model_id: str) -> Iterator[tuple[Connection, ModelRecord]]:
        with self.database.reading() as connection:
            yield connection, find(connection, model_id, lock=False)

    @contextmanager
    def writing(self, model_id: str) -> Iterator[tuple[Connection, ModelRecord]]:
        """A transaction in which no one else changes this model."""
        with self.database.writing() as connection:
            yield connection, find(connection, model_id, lock=True)


def find(connection: Connection, model_id: str, *, lock: bool) -> ModelRecord:
    model = models.by_id(connection, model_id, lock=lock) if is_id(model_id) else None
    if model is None:
        raise NotFoundError(f"There is no model {model_id[:100]!r}. GET /v1/models lists them.")
    return model
