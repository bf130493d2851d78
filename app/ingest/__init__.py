"""Users' files, read as they were downloaded. Importing this package loads no parser."""

from tempervol.ingest.errors import FileTooLargeError, ReadError
from tempervol.ingest.limits import MAX_BYTES
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Choice, ReadWarning, Report, Skipped
from tempervol.ingest.table import Table

__all__ = [
    "MAX_BYTES",
    "Choice",
    "FileTooLargeError",
    "ReadError",
    "ReadOptions",
    "ReadWarning",
    "Report",
    "Skipped",
    "Table",
    "read_table",
]


def read_table(
    data: bytes, options: ReadOptions | None = None, *, max_bytes: int = MAX_BYTES
) -> Table:
    """Read a file of prices or returns, telling its format from its content.

    Raises ReadError if the file is unreadable or ambiguous, and FileTooLargeError if it, or
    what it unpacks to, is over `max_bytes`.
    """
    # Deferred, so that a server that never imports a file never pays for Polars.
    from tempervol.ingest.reader import read

    return read(data, options or ReadOptions(), max_bytes)
