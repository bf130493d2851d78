"""A Table as CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterator
from io import StringIO

from tempervol.ingest.table import Table

CHUNK_ROWS = 50_000


def inert(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet could take for a formula.

    That includes the text after a semicolon or tab, where some locales begin a new cell.
    """
    return re.sub(r'(^|[;\t\r\n])(?=[\s"]*[-+=@\uff0b\uff0d\uff1d\uff20])', r"\1'", text)


def csv_chunks(table: Table) -> Iterator[str]:
    """A `time` column, empty if the file has no times, then the values, empty where missing."""
    import polars as pl

    header = StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *map(inert, table.columns)])
    yield header.getvalue()
    times = pl.Series("time", table.times or [None] * len(table), pl.String)
    values = [pl.Series(str(i), v, nan_to_null=True) for i, v in enumerate(table.columns.values())]
    for rows in pl.DataFrame([times, *values]).iter_slices(CHUNK_ROWS):
        yield rows.write_csv(include_header=False)
