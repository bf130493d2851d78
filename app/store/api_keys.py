"""Queries on API keys. A revoked key stays, so that revoking the last does not open the door."""

from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import fetch, fetch_one
from tempervol.store.tables import api_keys

Scope = Literal["read", "write"]


@dataclass(frozen=True)
class KeyRecord:
    id: str
    name: str
    scope: Scope
    digest: str
    created_at: str
    revoked_at: str | None = None


_ANY = sa.select(api_keys.c.id).limit(1)
_BY_ID = sa.select(api_keys).where(api_keys.c.id == sa.bindparam("id"))


def add(connection: Connection, record: KeyRecord) -> None:
    connection.execute(sa.insert(api_keys), vars(record))


def exist(connection: Connection) -> bool:
    return bool(fetch(connection, _ANY))


def by_id(connection: Connection, key_id: str) -> KeyRecord | None:
    return fetch_one(connection, KeyRecord, _BY_ID, id=key_id)


def listed(connection: Connection) -> list[KeyRecord]:
    query = sa.select(api_keys).order_by(api_keys.c.created_at, api_keys.c.name)
    return [KeyRecord(*row) for row in connection.execute(query)]


def revoke(connection: Connection, key_id: str, time: str) -> None:
    live = api_keys.c.id == key_id, api_keys.c.revoked_at.is_(None)
    connection.execute(sa.update(api_keys).where(*live).values(revoked_at=time))
