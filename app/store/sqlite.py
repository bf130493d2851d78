"""What only SQLite needs: its settings, and giving space back to the disk."""

import logging
import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from tempervol.store.errors import UnusableDatabaseError

logger = logging.getLogger(__name__)

_OLDEST = (3, 24)  # the first with ON CONFLICT
_INCREMENTAL = 2  # as auto_vacuum reads back
_PAGES_A_STEP = 2000
_QUICK_TO_REWRITE = 2**30  # bytes


def prepare(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # we begin transactions ourselves
    _check_library(connection)
    if not _value(connection, "page_count"):
        connection.execute("PRAGMA page_size = 4096")
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    for pragma in (
        "journal_mode = WAL",
        "journal_size_limit = 67108864",
        "secure_delete = FAST",
        "foreign_keys = ON",
    ):
        connection.execute(f"PRAGMA {pragma}")


def shrink(connection: Any) -> bool:
    """Give some free pages back. Returns whether there are more."""
    if _value(connection, "auto_vacuum") != _INCREMENTAL:
        return False
    connection.executescript(f"PRAGMA incremental_vacuum({_PAGES_A_STEP})")
    if _value(connection, "freelist_count"):
        return True
    _empty_the_log(connection)
    return False


def compact(connection: Any, *, only_if_due: bool) -> None:
    """Rewrite the file. One from an earlier release needs that once, before it can shrink."""
    if only_if_due and _value(connection, "auto_vacuum") == _INCREMENTAL:
        return
    size = _value(connection, "page_count") * _value(connection, "page_size")
    if only_if_due and size > _QUICK_TO_REWRITE:
        logger.warning("this file cannot shrink until `tempervol migrate --compact` has been run")
        return
    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    connection.execute("VACUUM")
    _empty_the_log(connection)


def flush(connection: Any) -> None:
    """Make every commit so far durable, in any process, without waiting for a writer.

    SQLite keeps no lock on the log's file, so closing it here releases none.
    """
    path = connection.execute("PRAGMA database_list").fetchall()[0][2]
    with suppress(FileNotFoundError), Path(f"{path}-wal").open("r+b", buffering=0) as log:
        os.fsync(log.fileno())


def begin_writing(connection: Any, flush: bool, patience: float) -> None:
    connection.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
    set_patience(connection, patience)
    connection.execute("BEGIN IMMEDIATE")


def set_patience(connection: Any, seconds: float) -> None:
    connection.execute(f"PRAGMA busy_timeout = {round(1000 * max(seconds, 0))}")


def _empty_the_log(connection: Any) -> None:
    """The file shrinks at a checkpoint. If a long read is in the way, a later one does it."""
    set_patience(connection, 0.2)
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _check_library(connection: Any) -> None:
    try:
        connection.execute("SELECT json('1')").fetchall()
        usable = sqlite3.sqlite_version_info >= _OLDEST
    except sqlite3.OperationalError as error:
        if "no such function" not in str(error):
            raise
        usable = False
    if not usable:
        raise UnusableDatabaseError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and 3.24 or later is needed, with "
            "its JSON functions. Use another Python, or PostgreSQL"
        )


def _value(connection: Any, pragma: str) -> int:
    return int(connection.execute(f"PRAGMA {pragma}").fetchall()[0][0])
