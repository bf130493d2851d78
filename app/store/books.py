"""Queries on each model's books. A book is a run of versions, each held until the next."""

from dataclasses import dataclass, fields
from typing import Any

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import fetch
from tempervol.store.tables import books

ALWAYS = -(2**62)


@dataclass(frozen=True)
class Version:
    name: str
    since: int  # the instant of `time`; with no time, a t or ALWAYS
    time: str | None
    currency: str | None


_c = books.c
_OWNED = _c.model_key == sa.bindparam("owner")
_VERSIONS = sa.select(*(_c[field.name] for field in fields(Version))).where(_OWNED)
_OF_A_MODEL = _VERSIONS.order_by(_c.name, _c.since)
_OF_A_BOOK = _VERSIONS.where(_c.name == sa.bindparam("book")).order_by(_c.since)
_POSITIONS = sa.select(_c.positions).where(
    _OWNED, _c.name == sa.bindparam("book"), _c.since == sa.bindparam("start")
)


def listed(connection: Connection, key: int) -> dict[str, list[Version]]:
    """Each book's versions, oldest first. The names are in one order on every database."""
    found: dict[str, list[Version]] = {}
    for row in fetch(connection, _OF_A_MODEL, owner=key):
        found.setdefault(row[0], []).append(Version(*row))
    return dict(sorted(found.items()))


def versions(connection: Connection, key: int, name: str) -> list[Version]:
    return [Version(*row) for row in fetch(connection, _OF_A_BOOK, owner=key, book=name)]


def positions(connection: Connection, key: int, version: Version) -> dict[str, dict[str, Any]]:
    return dict(
        fetch(connection, _POSITIONS, owner=key, book=version.name, start=version.since)[0][0]
    )


def put(connection: Connection, key: int, version: Version, held: dict[str, Any]) -> None:
    """It replaces any version of the same start."""
    same = _c.model_key == key, _c.name == version.name, _c.since == version.since
    connection.execute(sa.delete(books).where(*same))
    connection.execute(sa.insert(books).values(model_key=key, positions=held, **vars(version)))


def delete(connection: Connection, key: int, name: str) -> None:
    connection.execute(sa.delete(books).where(_c.model_key == key, _c.name == name))
