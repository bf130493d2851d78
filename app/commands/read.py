"""`tempervol read`: print a file as it was understood."""

import sys

from tempervol.commands.reading import (
    FilesArgument,
    as_one,
    report_reading,
    table_of,
    with_read_options,
)
from tempervol.ingest import ReadOptions
from tempervol.ingest.export import csv_chunks


@with_read_options
def read(files: FilesArgument, options: ReadOptions) -> None:
    """Print a file of prices, levels or returns as CSV, oldest row first.

    How the file was read, and the option that changes each choice, goes to standard error.
    """
    table = table_of(*as_one(files, options))
    report_reading(table)
    for chunk in csv_chunks(table):
        sys.stdout.buffer.write(chunk.encode())
    sys.stdout.buffer.flush()
