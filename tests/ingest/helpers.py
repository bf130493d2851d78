import math

import numpy as np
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


def weekdays(count, start="2023-03-06"):
    return np.busday_offset(start, np.arange(count)).tolist()


def walk(count, seed=0, start=50.0, size=0.012):
    """Prices in cents, with a daily sd of `size`."""
    return np.round(
        start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, size, count))), 2
    )


def candles(count, seed=0):
    """Open, high, low, close and volume. The open is near the last close."""
    rng, close = np.random.default_rng([seed, 1]), walk(count, seed)
    opening = np.round(np.r_[close[0], close[:-1]] * np.exp(rng.normal(0, 0.003, count)), 2)
    wicks = np.round(np.abs(rng.normal(0, 0.2, (2, count))), 2)
    high, low = np.maximum(opening, close) + wicks[0], np.minimum(opening, close) - wicks[1]
    volume = np.round(rng.lognormal(12, 0.4, count)).astype(int)
    return {"o": opening, "h": high.round(2), "l": low.round(2), "c": close, "v": volume}


def table_text(columns, header=True, backwards=False):
    """`columns` are by name. A text stands for a column of it."""
    count = max(len(each) for each in columns.values() if not isinstance(each, str))
    cells = [[each] * count if isinstance(each, str) else each for each in columns.values()]
    rows = [",".join(map(str, row)) for row in zip(*cells, strict=True)]
    return "\n".join([",".join(columns)] * header + rows[:: -1 if backwards else 1])
