"""Procrastinate's queue, in the same PostgreSQL database and the same transactions as the log."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import sqlalchemy as sa

from tempervol.store.statements import driver, fetch

if TYPE_CHECKING:
    from procrastinate import App

Lane = Literal["updates", "slow_updates", "fits", "long_fits", "longest_fits"]

TASK = "advance"
CHANNEL = "tempervol_changes"  # its payload is the key of a model that has changed

_JOBS = sa.table("procrastinate_jobs", *map(sa.column, ("lock", "status", "queue_name")))
_NOTIFY = sa.select(sa.func.pg_notify(CHANNEL, sa.bindparam("news")))
_VERSION = sa.text("SELECT obj_description(to_regclass('procrastinate_jobs'), 'pg_class')")
_EXISTS = sa.text("SELECT to_regclass('procrastinate_jobs') IS NOT NULL")
_FIRST_VERSION = "03.04.00_50_post_add_retry_failed_job_procedure.sql"  # that any release installed


def install(connection: sa.Connection) -> None:
    """Create or upgrade its tables. It records no version, so a comment on one table does."""
    from procrastinate.schema import SchemaManager
    from psycopg import ProgrammingError

    steps = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    version, raw = connection.scalar(_VERSION), driver(connection)
    if version is not None:
        for step in (step for step in steps if step.name > version):
            raw.execute(step.read_text())
    elif connection.scalar(_EXISTS):  # restored from a dump without comments
        for step in (step for step in steps if step.name > _FIRST_VERSION):
            with suppress(ProgrammingError), raw.transaction():  # the dump already had this step
                raw.execute(step.read_text())
    else:
        raw.execute(SchemaManager.get_schema())
    if version is None or version < steps[-1].name:
        raw.execute(f"COMMENT ON TABLE procrastinate_jobs IS '{steps[-1].name}'")


def enqueue(connection: sa.Connection, key: int, lane: Lane = "updates") -> None:
    """Ask for the model to be brought up to date, if the transaction commits."""
    from procrastinate.exceptions import ConnectorException

    task = _app().configure_task(TASK, queue=lane, lock=str(key), connection=driver(connection))
    try:
        task.defer(key=key)
    except ConnectorException as error:
        raise sa.exc.OperationalError(None, None, error.__cause__ or error) from error


def hurry(connection: sa.Connection, key: int) -> None:
    """The model's work has changed, so it may no longer need the lane that it is waiting for."""
    waiting = _JOBS.c.lock == str(key), _JOBS.c.status == sa.literal_column("'todo'")
    connection.execute(sa.update(_JOBS).where(*waiting).values(queue_name="updates"))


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
