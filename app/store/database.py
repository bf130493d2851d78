"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from pydantic_core import from_json

from tempervol.store import queue
from tempervol.store.statements import driver

Connection = sa.Connection

_MIGRATION_LOCK = 0x74656D70  # any number that all processes agree on
_KEPT = 8  # connections
_REPEATABLE_READ = 3  # as psycopg numbers it
_NETWORK = {"connect_timeout": "3", "keepalives_idle": "10", "tcp_user_timeout": "20000"}


class UnusableDatabaseError(Exception):
    """The settings name a database that this release cannot work with."""


class DatabaseUnavailableError(Exception):
    """The database cannot be reached or written to just now."""


class Database:
    def __init__(self, url: str, longest_pause: float = 60) -> None:
        """PostgreSQL ends a transaction that idles for `longest_pause` seconds, so that a frozen
        process cannot keep a model locked."""
        self._address = address = _address(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self._engine = sa.create_engine(
            address,
            json_serializer=json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode,
            json_deserializer=from_json,
            pool_size=_KEPT,
            max_overflow=-1 if self.is_sqlite else 16,
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,
            paramstyle="named" if self.is_sqlite else None,
        )
        self._idle: list[Connection] = []
        # SQLite has one writer at a time, and makes the others poll. A lock wakes them sooner.
        self._writer: AbstractContextManager[Any] = nullcontext()
        if self.is_sqlite:
            self._writer = threading.Lock()
            sa.event.listen(self._engine, "connect", _prepare_sqlite)
        else:
            sa.event.listen(self._engine, "connect", partial(_prepare_postgres, longest_pause))

    @property
    def conninfo(self) -> str:
        """For psycopg. It holds the password: never log it."""
        return self._address.set(drivername="postgresql").render_as_string(hide_password=False)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A transaction that sees one consistent state, and holds up no writer."""
        with self._transaction() as connection:
            if self.is_sqlite:
                driver(connection).execute("BEGIN")
            else:
                driver(connection).isolation_level = _REPEATABLE_READ
            yield connection

    @contextmanager
    def writing(self, *, flush: bool = True) -> Iterator[Connection]:
        """A transaction that is durable once the block ends, or undone if it raises.

        Without `flush` it does not wait for the disk, and a power cut may undo it, whole. That
        suits a progress report, but no change of revision: caches trust those to stand.
        """
        with self._writer, self._transaction() as connection:
            if self.is_sqlite:
                driver(connection).execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
                driver(connection).execute("BEGIN IMMEDIATE")
            else:
                driver(connection).isolation_level = None
                if not flush:
                    driver(connection).execute("SET LOCAL synchronous_commit = off")
            yield connection

    def migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "tempervol.migrations:")
        with self.writing() as connection:
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise UnusableDatabaseError(
                    f"the database was written by a later release or another program: {error}"
                ) from None
            if not self.is_sqlite:
                queue.install(connection)

    def check(self) -> None:
        with self.reading() as connection:
            connection.execute(sa.select(1))

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self._engine.dispose()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        """Even a read commits: after a rollback psycopg prepares every statement anew."""
        try:
            with self._connection() as connection, connection.begin():
                yield connection
        except Exception as error:
            cause, library = getattr(error, "orig", error), self._engine.dialect.loaded_dbapi
            away = library.OperationalError, library.InterfaceError, sa.exc.TimeoutError
            if isinstance(cause, away) or getattr(error, "connection_invalidated", False):
                raise DatabaseUnavailableError(str(cause)) from error
            raise

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        """SQLite's cannot go stale, and stay out of the pool, which costs more than a query."""
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._engine.connect()
        try:
            yield connection
        except BaseException:
            connection.close()
            raise
        if self.is_sqlite and len(self._idle) < _KEPT:
            self._idle.append(connection)
        else:
            connection.close()


def _address(url: str) -> sa.URL:
    try:
        address = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        address = sa.URL.create("unknown")
    if address.get_backend_name() in ("postgres", "postgresql"):
        return address.set(drivername="postgresql+psycopg", query={**_NETWORK, **address.query})
    if address.get_backend_name() == "sqlite" and address.database not in (None, "", ":memory:"):
        return address.set(query={"timeout": "30", **address.query})  # for another writer
    raise UnusableDatabaseError(
        "the database URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"
    )


def _prepare_postgres(longest_pause: float, connection: Any, _: Any) -> None:
    connection.execute(f"SET idle_in_transaction_session_timeout = {round(1000 * longest_pause)}")
    connection.commit()


def _prepare_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # we begin transactions ourselves
    for pragma in (
        "page_size = 8192",
        "journal_mode = WAL",
        "journal_size_limit = 67108864",
        "secure_delete = FAST",
        "foreign_keys = ON",
    ):
        connection.execute(f"PRAGMA {pragma}")
