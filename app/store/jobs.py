"""Queries on jobs. A job is one accepted post or correction, numbered from 1 within its model."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import change, fetch, fetch_one
from tempervol.store.tables import jobs, models

Mode = Literal["batch", "sequential", "recompute"]


@dataclass(frozen=True)
class JobRecord:
    model_key: int
    number: int
    mode: Mode
    first: int
    last: int
    order: list[int] | None = None
    idempotency_key: str | None = None
    fingerprint: str | None = None
    status: Literal["open", "done", "withdrawn"] = "open"
    progress: dict[str, Any] | None = None
    summary: dict[str, Any] | None = None


_OWNED = jobs.c.model_key == sa.bindparam("owner")
_NUMBERED = _OWNED, jobs.c.number == sa.bindparam("which")
_INSERT = sa.insert(jobs)
_BY_NUMBER = sa.select(jobs).where(*_NUMBERED)
_BY_KEY = sa.select(jobs).where(_OWNED, jobs.c.idempotency_key == sa.bindparam("given"))
_OPEN = jobs.c.status == "open"
_COUNT_OPEN = sa.select(sa.func.count()).where(_OPEN)
_OLDEST_OPEN = sa.select(jobs).where(_OWNED, _OPEN).order_by("number").limit(1)
_UNDER_WAY = (
    sa.select(jobs.c.number).join(models).where(_OWNED, _OPEN, models.c.failure.is_(None)).limit(1)
)
_UPDATE = sa.update(jobs).where(*_NUMBERED)


def add(connection: Connection, job: JobRecord) -> None:
    change(connection, _INSERT, vars(job))


def by_number(connection: Connection, key: int, number: int) -> JobRecord | None:
    return fetch_one(connection, JobRecord, _BY_NUMBER, owner=key, which=number)


def by_idempotency_key(connection: Connection, key: int, given: str) -> JobRecord | None:
    return fetch_one(connection, JobRecord, _BY_KEY, owner=key, given=given)


def oldest_open(connection: Connection, key: int) -> JobRecord | None:
    return fetch_one(connection, JobRecord, _OLDEST_OPEN, owner=key)


def under_way(connection: Connection, key: int) -> bool:
    """Whether the model has an open job, and has not failed."""
    return bool(fetch(connection, _UNDER_WAY, owner=key))


def count_open(connection: Connection) -> int:
    return int(fetch(connection, _COUNT_OPEN)[0][0])


def waiting(
    connection: Connection, among: Collection[int] | None = None, *, failed_too: bool = False
) -> dict[int, int]:
    """The number of the oldest open job of each model that has one, by the model's key."""
    query = sa.select(jobs.c.model_key, sa.func.min(jobs.c.number)).where(_OPEN)
    if among is not None:
        query = query.where(jobs.c.model_key.in_(among))
    if not failed_too:
        query = query.join(models).where(models.c.failure.is_(None))
    return dict(connection.execute(query.group_by(jobs.c.model_key)).all())


def signs_of_life(connection: Connection) -> dict[int, tuple[int, str | None]]:
    """For each model with work under way: what changes for as long as anyone does that work."""
    oldest = sa.select(jobs.c.model_key, sa.func.min(jobs.c.number)).where(_OPEN)
    query = sa.select(models.c.key, models.c.revision, sa.cast(jobs.c.progress, sa.Text)).join(jobs)
    query = query.where(
        sa.tuple_(jobs.c.model_key, jobs.c.number).in_(oldest.group_by(jobs.c.model_key)),
        models.c.failure.is_(None),
    )
    return {key: (revision, progress) for key, revision, progress in connection.execute(query)}


def with_idempotency_keys(connection: Connection, key: int) -> list[JobRecord]:
    query = sa.select(jobs).where(_OWNED, jobs.c.idempotency_key.is_not(None)).order_by("number")
    return [JobRecord(*row) for row in connection.execute(query, {"owner": key})]


def withdraw_after(connection: Connection, key: int, t: int) -> None:
    query = sa.update(jobs).where(_OWNED, jobs.c.last > t).values(status="withdrawn", progress=None)
    connection.execute(query, {"owner": key})


def update(connection: Connection, job: JobRecord, **values: Any) -> None:
    change(connection, _UPDATE, {"owner": job.model_key, "which": job.number, **values})
