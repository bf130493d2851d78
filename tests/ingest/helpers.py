import math

import pytest

from tempervol.ingest import ReadError, ReadOptions, read_table


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(data, ReadOptions(**options))


def refusal(content, **options):
    with pytest.raises(ReadError) as caught:
        read(content, **options)
    return caught.value


def values(table):
    """The columns as plain lists, with None for gaps."""
    return {
        name: [None if math.isnan(value) else value for value in column.tolist()]
        for name, column in table.columns.items()
    }


def codes(table):
    return [warning.code for warning in table.warnings]


def daily(cells, name="Close", delimiter=","):
    """A file with one column of cells, on successive days of January 2020 from the first."""
    rows = [f"2020-01-{day:02}{delimiter}{cell}" for day, cell in enumerate(cells, 1)]
    return "\n".join([f"Date{delimiter}{name}", *rows])
