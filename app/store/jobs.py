"""Queries on jobs. A job is one accepted post, numbered from 1 within its model."""

from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.tables import jobs


@dataclass(frozen=True)
class JobRecord:
    model_key: int
    number: int
    mode: Literal["batch", "sequential"]
    first: int
    last: int
    order: list[int] | None
    idempotency_key: str | None
    fingerprint: str | None
    status: Literal["open", "done"] = "open"
    progress: dict[str, Any] | None = None
    summary: dict[str, Any] | None = None


_OWNED = jobs.c.model_key == sa.bindparam("owner")
_NUMBERED = _OWNED, jobs.c.number == sa.bindparam("which")
_INSERT = sa.insert(jobs)
_BY_NUMBER = sa.select(jobs).where(*_NUMBERED)
_BY_KEY = sa.select(jobs).where(_OWNED, jobs.c.idempotency_key == sa.bindparam("given"))
_OLDEST_OPEN = sa.select(jobs).where(_OWNED, jobs.c.status == "open").order_by("number").limit(1)
_UPDATE = sa.update(jobs).where(*_NUMBERED)


def add(connection: Connection, job: JobRecord) -> None:
    connection.execute(_INSERT, vars(job))


def by_number(connection: Connection, key: int, number: int) -> JobRecord | None:
    return _one(connection, _BY_NUMBER, owner=key, which=number)


def by_idempotency_key(connection: Connection, key: int, given: str) -> JobRecord | None:
    return _one(connection, _BY_KEY, owner=key, given=given)


def oldest_open(connection: Connection, key: int) -> JobRecord | None:
    return _one(connection, _OLDEST_OPEN, owner=key)


def models_with_open_jobs(connection: Connection) -> list[int]:
    query = sa.select(jobs.c.model_key).where(jobs.c.status == "open").distinct()
    return list(connection.scalars(query))


def update(connection: Connection, job: JobRecord, **values: Any) -> None:
    connection.execute(_UPDATE, {"owner": job.model_key, "which": job.number, **values})


def _one(connection: Connection, query: sa.Executable, **values: Any) -> JobRecord | None:
    row = connection.execute(query, values).first()
    return JobRecord(*row) if row else None
