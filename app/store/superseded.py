"""Queries on the audit trail: rows and results as they stood before a correction."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.tables import superseded

Reason = Literal["replaced", "withdrawn", "recomputed"]


@dataclass(frozen=True)
class SupersededRecord:
    correction: int
    t: int
    superseded_at: str
    reason: Reason
    time: str | None
    data: dict[str, Any]
    result: dict[str, Any] | None
    next_forecast: dict[str, Any] | None


_c = superseded.c


def add(connection: Connection, key: int, records: Sequence[SupersededRecord]) -> None:
    if records:
        rows = [{"model_key": key, **vars(record)} for record in records]
        connection.execute(sa.insert(superseded), rows)


def last_correction(connection: Connection, key: int) -> int:
    return connection.scalar(sa.select(sa.func.max(_c.correction)).where(_c.model_key == key)) or 0


def times(connection: Connection, key: int) -> list[tuple[int, str]]:
    """Each t, with each time that it had."""
    query = sa.select(_c.t, _c.time).where(_c.model_key == key, _c.time.is_not(None)).distinct()
    return [(t, time) for t, time in connection.execute(query)]


def listed(
    connection: Connection,
    key: int,
    skip: int = 0,
    limit: int | None = None,
    among: Sequence[int] | None = None,
) -> list[SupersededRecord]:
    query = sa.select(*(_c[field.name] for field in fields(SupersededRecord)))
    query = query.where(_c.model_key == key, sa.true() if among is None else _c.t.in_(among))
    query = query.order_by(_c.correction, _c.t).offset(skip).limit(limit)
    return [SupersededRecord(*row) for row in connection.execute(query)]
