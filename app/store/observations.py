"""Queries on each model's log of observations."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import change, fetch, fetch_one
from tempervol.store.tables import observations


@dataclass(frozen=True)
class ObservationRecord:
    t: int
    time: str | None
    instant: int | None
    data: dict[str, Any]
    result: dict[str, Any] | None = None

    @property
    def with_time(self) -> dict[str, Any]:
        """The row as it was posted."""
        return self.data if self.time is None else {**self.data, "time": self.time}


class Moment(NamedTuple):
    t: int
    time: str | None
    instant: int | None


@dataclass(frozen=True)
class Outcome:
    """What applying a row produced."""

    t: int
    result: dict[str, Any]
    posterior: dict[str, Any] | None = None
    sketch: dict[str, Any] | None = None


_ROWS_A_PARSE = 500

_c = observations.c
_OWNED = _c.model_key == sa.bindparam("owner")
_SPAN = _OWNED, _c.t.between(sa.bindparam("first"), sa.bindparam("last"))
_RECORDS = sa.select(*(_c[field.name] for field in fields(ObservationRecord)))
_BETWEEN = _RECORDS.where(*_SPAN).order_by(_c.t)
_DATA = sa.select(_c.time, sa.cast(_c.data, sa.Text)).where(*_SPAN).order_by(_c.t)
_SERVED = sa.select(_c.t).where(*_SPAN, _c.result.is_not(None))
_LAST = _RECORDS.where(_OWNED).order_by(_c.t.desc()).limit(1)
_INSERT = sa.insert(observations)
_UPDATE = sa.update(observations).where(_OWNED, _c.t == sa.bindparam("row"))
_RECORD = _UPDATE.values(
    result=sa.func.coalesce(_c.result, sa.bindparam("found", type_=_c.result.type))
)


def append(connection: Connection, key: int, records: Sequence[ObservationRecord]) -> None:
    change(connection, _INSERT, *({"model_key": key, **vars(record)} for record in records))


def last(connection: Connection, key: int) -> ObservationRecord | None:
    return fetch_one(connection, ObservationRecord, _LAST, owner=key)


def between(connection: Connection, key: int, first: int, last: int) -> list[ObservationRecord]:
    rows = fetch(connection, _BETWEEN, owner=key, first=first, last=last)
    return [ObservationRecord(*row) for row in rows]


def data_between(connection: Connection, key: int, first: int, last: int) -> list[dict[str, Any]]:
    """The rows as they were posted, with any times."""
    found, rows = fetch(connection, _DATA, owner=key, first=first, last=last), []
    for k in range(0, len(found), _ROWS_A_PARSE):  # far quicker than one by one
        rows += json.loads(f"[{','.join(text for _, text in found[k : k + _ROWS_A_PARSE])}]")
    for (time, _), row in zip(found, rows, strict=True):
        if time is not None:
            row["time"] = time
    return rows


def served(connection: Connection, key: int, first: int, last: int) -> set[int]:
    """The t of those that have a result."""
    return {t for (t,) in fetch(connection, _SERVED, owner=key, first=first, last=last)}


def rows_a_page(series: int) -> int:
    """Few enough to hold in memory with their results."""
    return min(max(10_000 // series, 1), 1000)


def pages(first: int, last: int, series: int) -> Iterator[tuple[int, int]]:
    """Spans that cover these rows."""
    size = rows_a_page(series)
    return ((start, min(start + size - 1, last)) for start in range(first, last + 1, size))


def during(connection: Connection, key: int, first: int, last: int) -> list[ObservationRecord]:
    """The rows whose instants lie within these two."""
    query = _RECORDS.where(_c.model_key == key, _c.instant.between(first, last))
    return [ObservationRecord(*row) for row in connection.execute(query)]


def last_until(connection: Connection, key: int, instant: int) -> int | None:
    """The t of the last row at or before this instant."""
    query = sa.select(_c.t).where(_c.model_key == key, _c.instant <= instant)
    return connection.scalar(query.order_by(_c.instant.desc()).limit(1))


def times_between(connection: Connection, key: int, first: int, last: int) -> list[Moment]:
    query = sa.select(_c.t, _c.time, _c.instant).where(*_SPAN).order_by(_c.t)
    found = connection.execute(query, {"owner": key, "first": first, "last": last})
    return [Moment(*row) for row in found]


def record(connection: Connection, key: int, outcomes: Iterable[Outcome]) -> None:
    """A result that a row already has was served, so it stays."""
    values = [
        {"owner": key, "row": o.t, "found": o.result, "posterior": o.posterior, "sketch": o.sketch}
        for o in outcomes
    ]
    change(connection, _RECORD, *values)


def replace(connection: Connection, key: int, row: ObservationRecord) -> None:
    values = {"time": row.time, "instant": row.instant, "data": row.data}
    connection.execute(_UPDATE, {"owner": key, "row": row.t, **values})


def clear_results(connection: Connection, key: int, first: int) -> None:
    later = sa.update(observations).where(_c.model_key == key, _c.t >= first)
    connection.execute(later.values(result=None, posterior=None, sketch=None))


def delete_after(connection: Connection, key: int, t: int) -> None:
    connection.execute(sa.delete(observations).where(_c.model_key == key, _c.t > t))


def scored(
    connection: Connection, key: int, first: int, last: int
) -> Iterable[tuple[int, dict[str, Any], dict[str, Any] | None]]:
    """Each applied row's t, result and sketch."""
    query = sa.select(_c.t, _c.result, _c.sketch).where(*_SPAN, _c.result.is_not(None))
    return connection.execute(query.order_by(_c.t), {"owner": key, "first": first, "last": last})


def posteriors(
    connection: Connection, key: int, after: int, limit: int
) -> list[tuple[int, str | None, dict[str, Any]]]:
    query = sa.select(_c.t, _c.time, _c.posterior).order_by(_c.t).limit(limit)
    query = query.where(_c.model_key == key, _c.t > after, _c.posterior.is_not(None))
    return [(t, time, posterior) for t, time, posterior in connection.execute(query)]


def ranked(
    connection: Connection, key: int, field: str, *, descending: bool, skip: int, limit: int
) -> list[ObservationRecord]:
    """The rows whose result has a number in this field, in its order."""
    value = _c.result[field].as_float()
    query = _RECORDS.where(_c.model_key == key, value.is_not(None))
    query = query.order_by(value.desc() if descending else value, _c.t).offset(skip).limit(limit)
    return [ObservationRecord(*row) for row in connection.execute(query)]
