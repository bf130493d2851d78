"""Users' files, read as they were downloaded. Importing this package loads no parser."""

from tempervol.ingest import archives, isolation
from tempervol.ingest.errors import FileTooLargeError, ReadError
from tempervol.ingest.limits import MAX_BYTES, seconds_for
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
    data: bytes,
    options: ReadOptions | None = None,
    *,
    max_bytes: int = MAX_BYTES,
    isolate: bool = False,
) -> Table:
    """Read a file of prices, levels or returns, telling its format from its content.

    Workbooks and Parquet are parsed in another process, with limits on its time and memory. With
    `isolate`, so is text.

    Raises ReadError if the file is unreadable or ambiguous, and FileTooLargeError if it, or
    what it unpacks to, is over `max_bytes`.
    """
    options, report = options or ReadOptions(), Report()
    if options.member == archives.EVERY_MEMBER:
        files = archives.members(data, max_bytes)
        seconds = seconds_for(sum(map(len, files.values()))) + len(files)
        return isolation.isolated(seconds, _parse, files, options, max_bytes, report)
    data = archives.unpack(data, options.member, max_bytes, report)
    if isolate or archives.is_workbook(data) or archives.is_parquet(data):
        return isolation.isolated(seconds_for(len(data)), _parse, data, options, max_bytes, report)
    return _parse(data, options, max_bytes, report)


def _parse(
    data: bytes | dict[str, bytes], options: ReadOptions, max_bytes: int, report: Report
) -> Table:
    # Deferred, so that a server never loads Polars itself.
    from tempervol.ingest.reader import read, read_several

    if isinstance(data, dict):
        return read_several(data, options, max_bytes, report)
    return read(data, options, max_bytes, report)
