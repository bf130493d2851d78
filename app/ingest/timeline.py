"""Which columns tell the time."""

import re
from dataclasses import dataclass

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import Column
from tempervol.ingest.layout import Block
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.times import COMPACT
from tempervol.ingest.vocabulary import Role, find_name, fold

_EPOCH = r"^-?\d{9,19}(?:\.\d+)?$|^\d(?:\.\d+)?[eE]\+?(?:0?9|1\d)$"
_SERIAL = r"^[1-6]\d{4}(?:\.\d+)?$"


@dataclass(frozen=True)
class Timeline:
    """The columns that together give a row's time: one, date and clock, or year, month and day."""

    columns: tuple[Column, ...]

    def texts(self, body: Grid) -> pl.Series:
        first, *rest = (body.column(column.index) for column in self.columns)
        if len(rest) == 2:
            return first + "-" + rest[0] + "-" + rest[1]
        if rest:
            clock = rest[0]
            if not clock.str.contains(":", literal=True).any():
                # 930 and 93000 are both half past nine, once a spreadsheet has dropped the zero.
                short = not clock.str.contains(r"\d{5}").any()
                clock = clock.str.zfill(4) + "00" if short else clock.str.zfill(6)
            return (first + " " + clock).fill_null(first)
        return first


def find_timelines(
    block: Block, columns: list[Column], options: ReadOptions, report: Report
) -> list[Timeline]:
    """The time columns: none, one, or one for each of several tables side by side."""
    found, reason = _time_columns(block, columns, options)
    timelines = [_with_clock(column, columns) for column in found]
    by_name = {fold(column.field): column for column in columns}
    if options.time_column is None and {"year", "month", "day"} <= by_name.keys():
        parts = tuple(by_name[name] for name in ("year", "month", "day"))
        if not found or found[0] in parts:
            timelines = [Timeline(parts)]
    names = " and ".join(column.name for column in timelines[0].columns) if timelines else "none"
    report.choose("time column", names, reason, "time_column")
    return timelines


def named_column(wanted: str, columns: list[Column], option: str) -> Column:
    names = [column.name for column in columns]
    index = find_name(wanted, names)
    if index is None:
        raise ReadError(
            f"There is no column {quote(wanted)}. Set `{option}=NAME` to one of {listing(names)}.",
            option=option,
        )
    return columns[index]


def _time_columns(
    block: Block, columns: list[Column], options: ReadOptions
) -> tuple[list[Column], str]:
    if options.time_column == "none":
        return [], "as asked; rows are taken in the file's order"
    if options.time_column:
        return [named_column(options.time_column, columns, "time_column")], "as asked"
    found = [column for column in columns if _holds_times(column, block, columns)]
    if not found:
        if sum(1 for column in columns if shapes.is_date(column.field)) > max(2, len(columns) / 2):
            raise ReadError(
                "The dates run along the header and not down a column. Transpose the table, "
                "or set `time_column=none` to read it as it stands.",
                option="time_column",
            )
        for column in columns:
            textual = not shapes.mostly(shapes.NUMBER, column.sample)
            if column.role is Role.TIME and textual and shapes.mostly(r".*\d", column.sample):
                return [column], "from its name"
        if options.date_format:
            return [column for column in columns if column.index == block.key], "from date_format"
        return [], "no column holds times; rows are taken as oldest first"
    first = min(found, key=lambda column: column.role is not Role.TIME)
    twins = [column for column in found if column.field and column.field == first.field]
    return twins or [first], "the first that holds times"


def _holds_times(column: Column, block: Block, columns: list[Column]) -> bool:
    cells = column.sample
    if shapes.mostly(shapes.DATE, cells):
        return column.role is Role.TIME or column.index == block.key
    if column.role is Role.TIME:
        numeric = shapes.mostly(f"{COMPACT}|{_EPOCH}|{_SERIAL}", cells)
        clock = all(len(cell) == 6 for cell in cells) and not shapes.mostly(COMPACT, cells)
        return numeric and not clock and not re.fullmatch("[01]", cells[0])
    # Without a telling name, numbers are times only if they lead the row and run one way.
    if column.index != block.key or len(columns) < 2 or column.role is not Role.UNKNOWN:
        return False
    unnamed = rf"{COMPACT}|{_EPOCH}|^[2-5]\d{{4}}$"
    pattern = rf"^(?:19|20)\d\d[01]\d[0-3]\d$|{_EPOCH}" if column.field else unnamed
    if not shapes.mostly(pattern, cells):
        return False
    numbers = pl.Series(cells).cast(pl.Float64, strict=False).drop_nulls()
    ordered = numbers.is_sorted() or numbers.is_sorted(descending=True)
    return ordered or all(len(cell) == 8 and re.match(COMPACT, cell) for cell in cells)


def _with_clock(date: Column, columns: list[Column]) -> Timeline:
    if not any(":" in cell for cell in date.sample) and not shapes.mostly(_EPOCH, date.sample):
        for column in columns:
            if abs(column.index - date.index) != 1:
                continue
            digits = fold(column.field) == "time" and shapes.mostly(r"\d{1,6}$", column.sample)
            if digits or shapes.mostly(shapes.CLOCK, column.sample):
                return Timeline((date, column))
    return Timeline((date,))
