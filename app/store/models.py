"""Queries on the models."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.statements import change, fetch, fetch_one
from tempervol.store.tables import models


@dataclass(frozen=True)
class ModelRecord:
    key: int
    id: str
    settings: dict[str, Any]
    accepted: int
    applied: int
    jobs: int
    revision: int
    summary: dict[str, Any]
    failure: str | None
    batch: int
    resume: int
    verdict: dict[str, Any] | None

    @property
    def width(self) -> int:
        """How many series it has."""
        return len(self.settings.get("series") or [self.id])


class IdTakenError(Exception):
    pass


_BY_ID = sa.select(models).where(models.c.id == sa.bindparam("id"))
_BY_ID_LOCKED = _BY_ID.with_for_update()
_BY_KEY = sa.select(models).where(models.c.key == sa.bindparam("key"))
_BY_KEY_LOCKED = _BY_KEY.with_for_update()
_UPDATE = sa.update(models).where(models.c.key == sa.bindparam("which"))
_ADVANCE = _UPDATE.where(models.c.revision == sa.bindparam("expected"))


def add(
    connection: Connection, model_id: str, settings: dict[str, Any], summary: dict[str, Any]
) -> ModelRecord:
    counters = dict.fromkeys(("accepted", "applied", "jobs", "revision"), 0)
    insert = sa.insert(models).values(id=model_id, settings=settings, summary=summary, **counters)
    try:
        connection.execute(insert)
    except sa.exc.IntegrityError:
        raise IdTakenError from None
    return ModelRecord(*fetch(connection, _BY_ID, id=model_id)[0])


def by_id(connection: Connection, model_id: str, *, lock: bool = False) -> ModelRecord | None:
    return fetch_one(connection, ModelRecord, _BY_ID_LOCKED if lock else _BY_ID, id=model_id)


def by_key(connection: Connection, key: int, *, lock: bool = False) -> ModelRecord | None:
    return fetch_one(connection, ModelRecord, _BY_KEY_LOCKED if lock else _BY_KEY, key=key)


def after(connection: Connection, key: int, limit: int) -> list[ModelRecord]:
    query = sa.select(models).where(models.c.key > key).order_by(models.c.key).limit(limit)
    return [ModelRecord(*row) for row in connection.execute(query)]


def unreviewed(connection: Connection) -> list[int]:
    """The keys of those that have rows and no verdict, as earlier releases left them."""
    query = sa.select(models.c.key).where(models.c.verdict.is_(None), models.c.applied > 0)
    return list(connection.scalars(query.order_by(models.c.key)))


def update(connection: Connection, key: int, **values: Any) -> None:
    change(connection, _UPDATE, {"which": key, **values})


def advance(connection: Connection, model: ModelRecord, **values: Any) -> bool:
    """Update the model and raise its revision, unless that has changed since it was read."""
    condition = {"which": model.key, "expected": model.revision, "revision": model.revision + 1}
    return change(connection, _ADVANCE, {**condition, **values}) == 1


def delete(connection: Connection, key: int) -> None:
    connection.execute(sa.delete(models).where(models.c.key == key))


def totals(connection: Connection) -> tuple[int, int, int]:
    """How many models there are, how many have failed, and their rows not yet applied."""
    pending = sa.func.coalesce(sa.func.sum(models.c.accepted - models.c.applied), 0)
    query = sa.select(sa.func.count(), sa.func.count(models.c.failure), pending)
    count, failed, rows = connection.execute(query).one()
    return count, failed, rows
