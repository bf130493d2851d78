"""Queries on the feed of events.

Ids come from the counts by type, which a transaction locks until it ends. So events become visible
in the order of their ids, and a reader that goes on from the last id that it saw skips none.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import change, fetch
from tempervol.store.tables import event_counts, events, models

EventType = Literal["breach", "outlier", "verdict", "failure", "correction"]

IMPORTED = "imported"  # the count of those that came with a model, whatever their type


@dataclass(frozen=True)
class EventRecord:
    type: EventType
    t: int
    time: str | None
    recorded_at: str
    facts: dict[str, Any]
    book: str | None = None
    stands: bool = True  # no correction has undone it


_c = events.c
_OWN = [_c[field.name] for field in fields(EventRecord)]
_OF_A_ROW = _c.type.in_(("breach", "outlier")), _c.stands
_COUNTS = sa.select(event_counts).order_by(event_counts.c.type)
_COUNTS_LOCKED = _COUNTS.with_for_update()
_COUNT = sa.update(event_counts).where(event_counts.c.type == sa.bindparam("which"))
_INSERT = sa.insert(events)


def add(
    connection: Connection, key: int, records: Sequence[EventRecord], *, imported: bool = False
) -> None:
    """Call it late in a transaction that locks no other model: it holds up all other events."""
    if not records:
        return
    before = {row[0]: row[1] for row in fetch(connection, _COUNTS_LOCKED)}
    rows, after = [], dict(before)
    for number, record in enumerate(records, sum(before.values()) + 1):
        after[IMPORTED if imported else record.type] += 1
        rows.append({"id": number, "model_key": key, "imported": imported, **vars(record)})
    change(connection, _INSERT, *rows)
    risen = ({"which": name, "count": n} for name, n in after.items() if n > before[name])
    change(connection, _COUNT, *risen)


def counts(connection: Connection) -> dict[str, int]:
    """Of all that were ever added. Their sum is the newest id."""
    return {row[0]: row[1] for row in fetch(connection, _COUNTS)}


def listed(
    connection: Connection,
    after: int,
    limit: int,
    key: int | None,
    types: Collection[str],
    *,
    newest_first: bool,
) -> Iterator[tuple[int, str, bool, EventRecord]]:
    """Each one's id, its model's id, and whether it was imported."""
    query = sa.select(_c.id, models.c.id, _c.imported, *_OWN).join(models).where(_c.id > after)
    if key is not None:
        query = query.where(_c.model_key == key)
    if types:
        query = query.where(_c.type.in_(types))
    query = query.order_by(_c.id.desc() if newest_first else _c.id).limit(limit)
    for number, model_id, imported, *own in connection.execute(query):
        yield number, model_id, imported, EventRecord(*own)


def last_verdict(connection: Connection, key: int) -> str | None:
    query = sa.select(_c.facts).where(_c.model_key == key, _c.type == "verdict")
    facts = connection.scalar(query.order_by(_c.id.desc()).limit(1))
    return str(facts.get("verdict")) if facts else None


def standing(
    connection: Connection, key: int, first: int, last: int
) -> dict[tuple[str, int, str | None], int]:
    """The ids of these rows' breaches and outliers, by type, t and book."""
    query = sa.select(_c.id, _c.type, _c.t, _c.book).where(_c.model_key == key, *_OF_A_ROW)
    found = connection.execute(query.where(_c.t.between(first, last)))
    return {(kind, t, book): number for number, kind, t, book in found}


def undo(connection: Connection, ids: Iterable[int]) -> None:
    for number in ids:
        connection.execute(sa.update(events).where(_c.id == number).values(stands=False))
