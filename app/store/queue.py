"""Procrastinate's queue, in the same PostgreSQL database and the same transactions as the log."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import sqlalchemy as sa

from tempervol.store.statements import driver, fetch

if TYPE_CHECKING:
    from procrastinate import App

Lane = Literal["updates", "fits"]

TASK = "advance"
CHANNEL = "tempervol_changes"  # its payload is the key of a model that has changed

_JOBS = sa.table("procrastinate_jobs", sa.column("lock"))
_NOTIFY = sa.select(sa.func.pg_notify(CHANNEL, sa.bindparam("news")))
_VERSION = sa.text("SELECT obj_description(to_regclass('procrastinate_jobs'), 'pg_class')")


def install(connection: sa.Connection) -> None:
    """Create or upgrade its tables. It records no version, so a comment on one table does."""
    from procrastinate.schema import SchemaManager

    steps = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    version = connection.scalar(_VERSION)
    if version is None:
        scripts = [SchemaManager.get_schema()]
    else:
        scripts = [step.read_text() for step in steps if step.name > version]
    for script in scripts:
        driver(connection).execute(script)
    if scripts:
        driver(connection).execute(f"COMMENT ON TABLE procrastinate_jobs IS '{steps[-1].name}'")


def enqueue(connection: sa.Connection, key: int, lane: Lane = "updates") -> None:
    """Ask for the model to be brought up to date, if the transaction commits."""
    from procrastinate.exceptions import ConnectorException

    task = _app().configure_task(TASK, queue=lane, lock=str(key), connection=driver(connection))
    try:
        task.defer(key=key)
    except ConnectorException as error:
        raise sa.exc.OperationalError(None, None, error.__cause__ or error) from error


def without_job(connection: sa.Connection, keys: Sequence[int]) -> list[int]:
    queued = set(connection.scalars(sa.select(_JOBS.c.lock).distinct())) if keys else set()
    return [key for key in keys if str(key) not in queued]


def announce(connection: sa.Connection, key: int) -> None:
    fetch(connection, _NOTIFY, news=str(key))


@cache
def _app() -> "App":
    """Imported late: a service on SQLite has no use for it."""
    from procrastinate import App, SyncPsycopgConnector

    return App(connector=SyncPsycopgConnector())
