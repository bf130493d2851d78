"""`tempervol read`: print a file as it was understood."""

import sys

from tempervol.commands.reading import FileArgument, load_table, with_read_options
from tempervol.ingest import ReadOptions
from tempervol.ingest.export import csv_chunks


@with_read_options
def read(file: FileArgument, options: ReadOptions) -> None:
    """Print a file of prices or returns as CSV, oldest row first.

    How the file was read, and the option that changes each choice, goes to standard error.
    """
    for chunk in csv_chunks(load_table(file, options)):
        sys.stdout.buffer.write(chunk.encode())
    sys.stdout.buffer.flush()
