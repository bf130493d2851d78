"""Spreadsheets: xlsx, xls, xlsb and ods."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from io import BytesIO
from itertools import chain, islice
from typing import Any

import polars as pl
from pydantic_core import to_jsonable_python
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from tempervol.ingest import shapes
from tempervol.ingest.errors import FileTooLargeError, ReadError, listing, quote
from tempervol.ingest.grid import Grid, make_grid
from tempervol.ingest.limits import check_shape
from tempervol.ingest.report import Report
from tempervol.ingest.vocabulary import find_name

ROWS_OF_A_TABLE = 20
_CELLS_A_BATCH = 100_000
_MOST_EMPTY_CELLS, _CELLS_A_BYTE = 20_000_000, 20
# In Excel 97's format text is UTF-16, whatever code page the record after the first one names.
_CODE_PAGE = re.compile(rb"(?s)(\x09\x08\x10\x00\x00\x06\x05\x00.{12,400}?\x42\x00\x02\x00)..")


def read_workbook(data: bytes, sheet: str | None, report: Report) -> Grid:
    """Read the sheet asked for, or the first that holds a table and not just notes.

    The parser allocates a sheet's whole rectangle, so this must run in isolation.
    """
    try:
        if not data.startswith(b"PK"):
            data = _CODE_PAGE.sub(lambda match: match[1] + b"\xb0\x04", data, count=1)
        with CalamineWorkbook.from_filelike(BytesIO(data)) as book:
            names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            name, grid = _choose_sheet(book, names, sheet, len(data))
    except (CalamineError, OSError, RuntimeError) as error:
        raise ReadError(
            f"The workbook is damaged or protected ({quote(error)}). Save it again, or as CSV."
        ) from error
    report.choose("sheet", name, "as asked" if sheet else "the first with a table", "sheet")
    names.remove(name)
    report.skip(f"other sheets: {listing(names)}", len(names))
    return grid


def _choose_sheet(
    book: CalamineWorkbook, names: list[str], wanted: str | None, size: int
) -> tuple[str, Grid]:
    if not names:
        raise ReadError("The workbook has no sheets.")
    if wanted is not None:
        index = find_name(wanted, names)
        if index is None:
            raise ReadError(
                f"There is no sheet {quote(wanted)}. Set `sheet=NAME` to one of {listing(names)}.",
                option="sheet",
            )
        names = [names[index]]
    short = []
    for name in names:
        grid = _grid_of(book, name, size)
        numbers = [sum(1 for cell in cells if shapes.is_number(cell)) for cells in grid.sample()]
        rows = max(numbers, default=0)
        if rows >= ROWS_OF_A_TABLE:
            return name, grid
        short.append((rows, name, grid))
    return max(short, key=lambda sheet: sheet[0])[1:]


def _as_text(cells: Sequence[Any]) -> pl.Expr | pl.Series:
    """Every number is stored as a float, also a date like 20200102 or a ticker like 7203."""
    kinds = set(map(type, cells))
    if kinds == {float}:
        return pl.lit(pl.Series(cells, dtype=pl.Float64)).cast(pl.String).str.strip_suffix(".0")
    if kinds <= {date, datetime}:
        return pl.Series(to_jsonable_python(cells), dtype=pl.String)  # far quicker than str
    texts = [str(cell).removesuffix(".0") if type(cell) is float else str(cell) for cell in cells]
    return pl.Series(texts, dtype=pl.String)


def _grid_of(book: CalamineWorkbook, name: str, size: int) -> Grid:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return make_grid(pl.DataFrame(), [])
    width, rows, batches = sheet.width, sheet.iter_rows(), []
    height = sheet.start[0] + sheet.height
    if height * width > max(_MOST_EMPTY_CELLS, _CELLS_A_BYTE * size):
        raise FileTooLargeError(
            f"The sheet {quote(name)} spans {height:,} rows and {width:,} columns, nearly all "
            "empty. Delete the stray cells far from its table, or copy the table to a new sheet."
        )
    check_shape(height, width)
    while cells := [*chain.from_iterable(islice(rows, _CELLS_A_BATCH // width))]:
        batches.append(pl.select(_as_text(cells[k::width]).alias(str(k)) for k in range(width)))
    frame = pl.concat(batches)
    return make_grid(frame, range(1, frame.height + 1))
