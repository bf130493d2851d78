"""Connections and transactions, alike on SQLite and PostgreSQL."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from pydantic_core import from_json, to_json

from tempervol.store import addresses, queue, sqlite
from tempervol.store.errors import DatabaseUnavailableError as DatabaseUnavailableError
from tempervol.store.errors import UnusableDatabaseError as UnusableDatabaseError
from tempervol.store.statements import driver

logger = logging.getLogger(__name__)

Connection = sa.Connection

_MIGRATION_LOCK = 0x74656D70  # any number that all processes agree on
_KEPT = 8  # connections
_POSTGRES_WRITERS = 16  # at once, so that the rest of the pool is left for reads
_MOST_QUEUED = 800
_REPEATABLE_READ = 3  # as psycopg numbers it
_ENCODE = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


class Encoded(str):
    """JSON text, which a JSON column takes as it is."""


def _as_json(value: Any) -> str:
    """pydantic writes numbers several times as fast. Anything doubtful takes the strict way."""
    if isinstance(value, Encoded):
        return value
    with suppress(ValueError):
        text = to_json(value)
        if text.isascii() and b"NaN" not in text and b"Infinity" not in text:
            return text.decode()
    return _ENCODE(value)


class Database:
    def __init__(self, url: str, longest_pause: float = 60) -> None:
        """PostgreSQL ends a transaction that idles for `longest_pause` seconds, so that a frozen
        process cannot keep a model locked."""
        self._address = address = addresses.address_of(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.is_pooled = False  # behind a pooler such as PgBouncer; known from the first connection
        self.secrets = addresses.secrets_in(address)
        self._patience = addresses.patience_of(address)
        self._engine = sa.create_engine(
            address,
            json_serializer=_as_json,
            json_deserializer=from_json,
            pool_size=_KEPT,
            max_overflow=-1 if self.is_sqlite else 16,
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,
            paramstyle="named" if self.is_sqlite else None,
        )
        self._idle: list[Connection] = []
        # SQLite has one writer at a time, and makes the others poll. A lock wakes them sooner.
        self._writers: Any = (
            threading.Lock() if self.is_sqlite else threading.Semaphore(_POSTGRES_WRITERS)
        )
        self._queued: list[None] = []  # one for each writer that waits, and holds a thread
        self._limits = (
            f"idle_in_transaction_session_timeout = {round(1000 * longest_pause)}",
            f"lock_timeout = {round(2000 * max(longest_pause, self._patience))}",
        )
        prepare = sqlite.prepare if self.is_sqlite else self._prepare_postgres
        sa.event.listen(self._engine, "connect", prepare, insert=True)

    @property
    def conninfo(self) -> str:
        """For psycopg. It holds the password: never log it."""
        return addresses.conninfo_of(self._address)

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
    def writing(self, *, flush: bool = True, patience: float | None = None) -> Iterator[Connection]:
        """A transaction that is durable once the block ends, or undone if it raises.

        Without `flush` it does not wait for the disk, and a power cut may undo it, whole. That
        suits a progress report, but no change of revision: caches trust those to stand.
        `patience` is the most seconds to wait for other writers, in this process or another.
        """
        with self._turn(patience) as left, self._transaction() as connection:
            raw = driver(connection)
            if self.is_sqlite:
                sqlite.begin_writing(raw, flush, left)
            else:
                raw.isolation_level = None
                local = [*self._limits] if self.is_pooled else []
                local += [] if flush else ["synchronous_commit = off"]
                local += [f"lock_timeout = {round(1000 * patience)}"] if patience else []
                if local:
                    raw.execute("; ".join(f"SET LOCAL {setting}" for setting in local))
            yield connection

    def accepting(self) -> AbstractContextManager[Connection]:
        """`writing`, for a request that then waits for a job: one flush will do for both. It must
        call `flush` before it tells anyone that this was stored, unless the job has been done.

        PostgreSQL flushes at once, since it can crash while the request lives on.
        """
        return self.writing(flush=not self.is_sqlite)

    def flush(self) -> None:
        if self.is_sqlite:
            try:
                with self._transaction() as connection:
                    sqlite.flush(driver(connection))
            except OSError as error:
                raise DatabaseUnavailableError(str(error)) from error

    def give_space_back(self) -> None:
        """After a delete, in short steps. PostgreSQL sees to its own."""
        more = self.is_sqlite
        try:
            while more:
                with self._turn(None) as left, self._transaction() as connection:
                    sqlite.set_patience(driver(connection), left)
                    more = sqlite.shrink(driver(connection))
        except DatabaseUnavailableError as error:
            logger.warning("free space stays in the file until the next delete: %s", error)

    def compact(self, *, only_if_due: bool = False) -> None:
        if self.is_sqlite:
            with self._turn(None), self._transaction() as connection:
                sqlite.compact(driver(connection), only_if_due=only_if_due)

    def migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", "tempervol.migrations:")
        with self.writing() as connection:
            if not self.is_sqlite:
                driver(connection).execute("SET LOCAL lock_timeout = 0")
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
        try:
            self.compact(only_if_due=True)
        except DatabaseUnavailableError as error:
            logger.warning("the file could not be rewritten, so it cannot shrink yet: %s", error)

    def check(self) -> None:
        with self.reading() as connection:
            connection.execute(sa.select(1))

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self._engine.dispose()

    @contextmanager
    def _turn(self, patience: float | None) -> Iterator[float]:
        """Wait for this process's other writers. Gives the seconds of patience that are left."""
        patience = self._patience if patience is None else patience
        deadline = time.monotonic() + patience
        self._queued.append(None)
        try:
            admitted = len(self._queued) <= _MOST_QUEUED and self._writers.acquire(timeout=patience)
        finally:
            self._queued.pop()
        if not admitted:
            raise DatabaseUnavailableError("other writers are keeping it busy")
        try:
            yield deadline - time.monotonic()
        finally:
            self._writers.release()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        """Even a read commits: after a rollback psycopg prepares every statement anew."""
        try:
            with self._connection() as connection:
                if not self.is_sqlite:
                    connection.begin()
                yield connection
                # Most transactions go straight to SQLite's driver, and SQLAlchemy knows of none.
                (connection if connection.in_transaction() else driver(connection)).commit()
        except Exception as error:
            cause, library = getattr(error, "orig", error), self._engine.dialect.loaded_dbapi
            away = library.Error, sa.exc.TimeoutError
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

    def _prepare_postgres(self, connection: Any, _: Any) -> None:
        """A pooler gives a process id of its own. It may lend another session to each
        transaction, so nothing can be prepared or set for longer than that."""
        if connection.info.encoding == "ascii":
            connection.close()
            raise UnusableDatabaseError(
                "its encoding is SQL_ASCII. Make one with: createdb -E UTF8 -T template0 NAME"
            )
        (process,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        self.is_pooled = process != connection.info.backend_pid
        if self.is_pooled:
            connection.prepare_threshold = None
        else:
            connection.execute("; ".join(f"SET {setting}" for setting in self._limits))
        connection.commit()
