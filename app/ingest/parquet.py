"""Parquet files."""

from io import BytesIO

import polars as pl

from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid, make_grid
from tempervol.ingest.limits import check_shape, check_size
from tempervol.ingest.report import Report

BYTES_PER_CELL = 8


def read_parquet(data: bytes, max_bytes: int, report: Report) -> Grid:
    """Lay the columns out as text, with their names on line 0 and the rows from line 1."""
    try:
        scan = pl.scan_parquet(BytesIO(data))
        schema = scan.collect_schema()
        rows = scan.select(pl.len()).collect().item()
        check_shape(rows, len(schema))
        check_size(rows * len(schema) * BYTES_PER_CELL, max_bytes, "The unpacked Parquet file")
        plain = [column for column in scan.collect() if _is_plain(column.dtype)]
        check_size(sum(map(_text_size, plain)), max_bytes, "The text in the Parquet file")
        columns = [_as_text(column) for column in plain]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise ReadError(f"The Parquet file is damaged ({quote(error)}).") from error
    others = [name for name, dtype in schema.items() if not _is_plain(dtype)]
    report.skip(f"nested or binary columns: {listing(others)}", len(others))
    cells = pl.DataFrame([column.alias(str(i)) for i, column in enumerate(columns)])
    return make_grid(cells, range(rows + 1))


def _is_plain(dtype: pl.DataType) -> bool:
    return not dtype.is_nested() and dtype not in (pl.Binary, pl.Duration)


def _text_size(column: pl.Series) -> int:
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return 0
    return int(column.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())


def _as_text(column: pl.Series) -> pl.Series:
    text = column.dt.to_string() if column.dtype.is_temporal() else column.cast(pl.String)
    if column.dtype.is_numeric():
        text = text.fill_null("null")
    return pl.concat([pl.Series([column.name]), text], rechunk=True)
