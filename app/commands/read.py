"""`tempervol read`: print a file as it was understood."""

import sys

from tempervol.commands.reading import (
    FileArgument,
    load_bytes,
    report_reading,
    table_of,
    with_read_options,
)
from tempervol.ingest import ReadOptions
from tempervol.ingest.export import csv_chunks


@with_read_options
def read(file: FileArgument, options: ReadOptions) -> None:
    """Print a file of prices or returns as CSV, oldest row first.

    How the file was read, and the option that changes each choice, goes to standard error.
    """
    table = table_of(load_bytes(file), options)
    report_reading(table)
    for chunk in csv_chunks(table):
        sys.stdout.buffer.write(chunk.encode())
    sys.stdout.buffer.flush()
