"""Which columns tell the time."""

import re
from dataclasses import dataclass

import polars as pl

from tempervol.ingest import calendars, shapes
from tempervol.ingest.dates import is_packed
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import Column
from tempervol.ingest.layout import Block
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.times import COMPACT, MONTH_DOT_YEAR, parse_times
from tempervol.ingest.vocabulary import Role, find_name, fold

_EPOCH = r"^-?\d{9,19}(?:\.\d+)?$|^\d(?:\.\d+)?[eE]\+?(?:0?9|1\d)$"
_SERIAL = r"^[1-6]\d{4}(?:\.\d+)?$"
_PACKED_CLOCK = r"(?:[01]?\d|2[0-3])?(?:[0-5]?\d){1,2}$"
_DATE_WORD = (
    r"(?i)(?<![a-z])(?:dat[eoa]|d[aá]tum|fecha|tanggal|tarih|week|yy)|(?-i:Date)"
    "|дата|日期|日付|날짜"
)
_MEND = (
    "Describe them with `date_format=PATTERN`, or name another column with `time_column=NAME`. To "
    "do without times, set `time_column=none`, with `row_order=newest_first` if that is the order."
)


@dataclass(frozen=True)
class Timeline:
    """The columns that together give a row's time: one, date and clock, or year, month and day."""

    columns: tuple[Column, ...]
    by_parts: bool = False

    def texts(self, body: Grid) -> pl.Series:
        first, *rest = (body.column(column.index) for column in self.columns)
        if self.by_parts:
            return first + "-" + rest[0] + "-" + (rest[1] if rest[1:] else "1")
        if rest:
            clock = rest[0]
            if not clock.str.contains(":", literal=True).any():
                # 930 and 93000 are both half past nine, once a spreadsheet has dropped the zero.
                short = not clock.str.contains(r"\d{5}").any()
                clock = clock.str.zfill(4) + "00" if short else clock.str.zfill(6)
            return (first + " " + clock).fill_null(first)
        return first

    def runs_backwards(self, body: Grid, options: ReadOptions) -> bool:
        body = body.filter(self.texts(body).is_not_null())
        stamps = parse_times(self.texts(body), body.lines, options, Report()).stamps
        return len(stamps) > 1 and bool(stamps[0] > stamps[-1])


def find_timelines(
    block: Block, columns: list[Column], options: ReadOptions, report: Report
) -> list[Timeline]:
    """The time columns: none, one, or one for each of several tables side by side."""
    parts = () if options.time_column else _year_month_day(columns)
    if parts and not any(shapes.mostly(shapes.DATE, column.sample) for column in columns):
        timelines, reason = [Timeline(parts, by_parts=True)], "they hold the parts of a date"
    else:
        found, reason = _time_columns(block, columns, options)
        timelines = [_with_clock(column, columns, block.body) for column in found]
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
    found = found or [column for column in columns if _runs_like_times(column, block, columns)]
    if not found:
        if sum(1 for column in columns if shapes.is_date(column.field)) > max(2, len(columns) / 2):
            raise ReadError(
                "The dates run along the header and not down a column. Transpose the table, "
                "or set `time_column=none` to read it as it stands.",
                option="time_column",
            )
        if options.date_format:
            return [column for column in columns if column.index == block.key], "from date_format"
        for column in columns:
            if _should_hold_times(column, block, columns, options):
                return [column], "from its name and its shape"
        return [], "no column holds times; rows are taken as oldest first"
    first = min(found, key=lambda column: column.role is not Role.TIME)
    twins = [column for column in found if column.field and column.field == first.field]
    return twins or [first], "the first that holds times"


def _holds_times(column: Column, block: Block, columns: list[Column]) -> bool:
    cells = column.sample
    if shapes.mostly(shapes.DATE, cells):
        return column.role is Role.TIME or column.index == block.key
    if column.role is Role.TIME:
        numeric = shapes.mostly(f"{COMPACT}|{_EPOCH}|{_SERIAL}|{MONTH_DOT_YEAR}", cells)
        if is_packed(pl.Series(cells, dtype=pl.String)) and not shapes.mostly(_SERIAL, cells):
            return fold(column.field) != "time" or _runs_like_times(column, block, columns)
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


def _runs_like_times(column: Column, block: Block, columns: list[Column]) -> bool:
    if column.role not in (Role.UNKNOWN, Role.TIME) or len(columns) < 2:
        return False
    whole = all(len(cell) >= 4 and calendars.is_whole(cell) for cell in column.sample)
    return whole and calendars.runs_like_times(
        calendars.first_distinct(block.body.column(column.index))
    )


def _should_hold_times(
    column: Column, block: Block, columns: list[Column], options: ReadOptions
) -> bool:
    """For a file with no readable times. To ignore times would risk reading the rows backwards."""
    if column.role not in (Role.UNKNOWN, Role.TIME) or len(columns) < 2:
        return False
    named = column.role is Role.TIME or bool(re.search(_DATE_WORD, column.field))
    numeric = shapes.mostly(shapes.NUMBER, column.sample[:20])
    if numeric and not named and column.index != block.key:
        return False
    every = block.body.column(column.index)
    cells = calendars.first_distinct(every)
    if len(cells) < 2 or every.null_count() > len(every) / 5:
        return column.role is Role.TIME and not numeric and shapes.mostly(r".*\d|##+$", cells)
    if direction := calendars.counts(cells):
        if direction < 0 and not options.row_order and (named or len(cells) > 4):
            raise ReadError(
                f"{quote(column.name)} counts down, so the newest row may be the first. Set "
                "`row_order=newest_first` or `row_order=oldest_first`.",
                option="row_order",
            )
        return False
    if not numeric:
        if (
            all(map(shapes.is_clock, cells))
            and every.str.zfill(len(max(cells, key=len))).is_sorted()
        ):
            return False
        varied = 5 * len(set(column.sample)) > len(column.sample) and len(cells) > 2
        shaped = varied and shapes.mostly(r".*\d\D+\d|.*\d.*[^\W\d]{3}|.*[^\W\d]{3}.*\d", cells)
        return shaped or (named and (column.role is Role.TIME or shapes.mostly(r".*\d", cells)))
    ordered = cells in (sorted(cells), sorted(cells, reverse=True))
    if column.role is Role.TIME or calendars.is_steady(cells) or (named and ordered):
        raise ReadError(
            f"{quote(column.name)} looks like times, but {quote(cells[0])} is not one that can be "
            f"read. {_MEND}",
            line=block.body.lines[0],
            option="date_format",
        )
    return False


def _year_month_day(columns: list[Column]) -> tuple[Column, ...]:
    """Columns for the parts of a date, by their names or else by the numbers that they hold."""
    by_name = {fold(column.field): column for column in columns}
    if {"year", "month", "day"} <= by_name.keys():
        return by_name["year"], by_name["month"], by_name["day"]

    def spans(place: int, low: int, high: int, beyond: int = 0) -> bool:
        cells = columns[place].sample if 0 <= place < len(columns) else []
        whole = cells and all(calendars.is_whole(c) and low <= int(c) <= high for c in cells)
        return bool(whole) and max(map(int, cells)) > beyond

    for place, year in enumerate(columns[:8]):
        for way in (1, -1) if spans(place, 1800, 2100) else ():
            month, day = place + way, place + 2 * way
            if spans(month, 1, 12) and spans(day, 1, 31, 12):
                return year, columns[month], columns[day]
            if spans(day, 1, 12) and spans(month, 1, 31, 12):
                return year, columns[day], columns[month]
            if spans(month, 1, 12, 4) and len(set(year.sample)) < len(year.sample):
                return year, columns[month]
    return ()


def _with_clock(date: Column, columns: list[Column], body: Grid) -> Timeline:
    if any(":" in cell for cell in date.sample) or shapes.mostly(_EPOCH, date.sample):
        return Timeline((date,))
    for column in columns:
        if abs(column.index - date.index) != 1:
            continue
        cells = column.sample
        digits = fold(column.field) == "time" and shapes.mostly(r"\d{1,6}$", cells)
        if digits or shapes.mostly(shapes.CLOCK, cells) or _is_clock(column, date, body):
            return Timeline((date, column))
    return Timeline((date,))


def _is_clock(column: Column, date: Column, body: Grid) -> bool:
    """Whether digits after a date tell the hour: midnight throughout, or running through a day."""
    cells = column.sample
    if column.role not in (Role.UNKNOWN, Role.TIME) or column.index < date.index or not cells:
        return False
    if not all(re.match(_PACKED_CLOCK, cell) for cell in cells):
        return False
    if set(cells) <= {"0000", "000000"}:
        return True
    days, clocks = (body.column(each.index).head(500) for each in (date, column))
    steps = clocks.cast(pl.Int64, strict=False).diff().filter(days == days.shift()).drop_nulls()
    runs = len(steps) > 2 and ((steps > 0).all() or (steps < 0).all())
    return bool(runs and max(map(len, cells)) >= 4 and all(cell[-1] in "05" for cell in cells))
