"""Finding the table among preambles, footers, notes and other tables."""

import re
from dataclasses import dataclass, field, replace
from itertools import dropwhile, groupby

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid, Row
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.times import parse_with_format
from tempervol.ingest.vocabulary import Role, role_of

ROWS_ABOVE = 60
_COLUMNS_OF_LABELS = 8
_FLOATED = re.compile(r"\d{5,8}\.0$").match


@dataclass(frozen=True)
class Block:
    """A table's data rows, and the rows just above them that may be its header.

    `key` is the column that marks a data row: the first of dates, or else of numbers.
    """

    body: Grid
    above: Grid
    key: int


@dataclass
class _Span:
    """Rows `top` to `start` stand above a table whose data ends before `stop`."""

    top: int
    start: int
    stop: int
    notes: list[int] = field(default_factory=list)


def find_block(grid: Grid, options: ReadOptions, report: Report) -> Block:
    if not grid.cells.width:
        raise ReadError("The file is empty.")
    blank = grid.cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
    report.skip_lines("blank lines", grid.lines.filter(blank).to_list())
    grid = grid.filter(~blank)

    key, keyed, dated = _data_rows(grid, options)
    spans = _spans(grid, key, keyed, dated)
    span = _choose(grid, spans, options.table, report)
    rows = pl.int_range(span.start, span.stop, eager=True)
    body = _with_whole_dates(grid.take(rows.filter(~rows.is_in(span.notes))))
    above = grid.take(slice(max(span.top, span.start - ROWS_ABOVE), span.start))

    before, after = grid.lines[: span.start - len(above)], grid.lines[span.stop :]
    report.skip_lines("lines further above the table", before.to_list())
    report.skip_lines("notes or repeated headers", grid.lines.gather(span.notes).to_list())
    report.skip_lines("lines below the table", after.to_list())
    if not dated and len(after) and span is spans[-1] and after[0] == body.lines[-1] + 1:
        footer = " ".join(filter(None, grid.cells.row(span.stop)))
        report.warn(
            "footer_skipped",
            f"Line {after[0]}: {quote(footer)} was taken for a footer. If it is data, correct it.",
        )
    return Block(body, above, key)


def _with_whole_dates(body: Grid) -> Grid:
    """A date or a code that was once held as a float is written as 20230306.0."""
    if not len(body):
        return body
    ends = zip(
        body.cells.columns[:_COLUMNS_OF_LABELS], body.cells.row(0), body.cells.row(-1), strict=False
    )
    floated = [name for name, *cells in ends if all(_FLOATED(cell or "") for cell in cells)]
    if not floated:
        return body
    return replace(body, cells=body.cells.with_columns(pl.col(floated).str.strip_suffix(".0")))


def _data_rows(grid: Grid, options: ReadOptions) -> tuple[int, pl.Series, bool]:
    """The key column, the rows that it marks as data, and whether it holds written dates."""
    below = grid.lines > (options.header_line or -1)
    sample = grid.filter(below).sample()
    numeric = [index for index, cells in enumerate(sample) if _holds(shapes.NUMBER, cells)]
    if options.date_format:
        for index, column in enumerate(grid.cells):
            parsed = parse_with_format(column, options.date_format).is_not_null()
            if parsed.any():
                return index, parsed & below, True
    longest = max((len(sample[index]) for index in numeric), default=0)
    dated = [index for index, cells in enumerate(sample) if _holds_dates(cells)]
    if dated and 2 * max(len(sample[index]) for index in dated) >= longest:
        # Of tables side by side, the first may be the shorter.
        marked = grid.cells.select(pl.coalesce(pl.nth(dated).str.contains(shapes.DATE), False))
        return dated[0], marked.to_series() & below, True
    if not numeric:
        first = " ".join(filter(None, grid.cells.row(0)))
        raise ReadError(
            f"No rows of numbers were found; the file begins {quote(first)}. "
            "If it has some, set `delimiter=NAME` or `encoding=NAME`.",
            option="delimiter",
        )
    cells = grid.column(numeric[0])
    keyed = cells.str.contains(shapes.NUMBER) | cells.str.contains(shapes.GAP)
    keyed |= cells.str.contains(r"(?i)^[-+]?inf(?:inity)?$")
    if cells.str.contains(r"^\d+$").sum() != keyed.sum():
        # Values and not a counter or a date, so a row may well begin with an empty cell.
        others = pl.any_horizontal(pl.nth(numeric).str.contains(shapes.NUMBER))
        keyed = keyed.fill_null(grid.cells.select(others).to_series())
    return numeric[0], keyed.fill_null(False) & below, False


def _holds_dates(cells: list[str]) -> bool:
    """Dates in a preamble do not make a column of the numbers below them."""
    dates, numbers = (sum(map(bool, map(f, cells))) for f in (shapes.is_date, shapes.is_number))
    return dates >= numbers and _holds(shapes.DATE, cells)


def _holds(pattern: str, cells: list[str]) -> bool:
    """Judge a column from its first match down, so that a long preamble does not count."""
    matched = shapes.is_date if pattern == shapes.DATE else shapes.is_number
    hits = [index for index, cell in enumerate(cells) if matched(cell)]
    if not hits or (len(hits) == 1 and len(cells) - hits[0] > 2):
        return False
    return shapes.mostly(pattern, cells[hits[0] : hits[-1] + 1])


def _spans(grid: Grid, key: int, keyed: pl.Series, dated: bool) -> list[_Span]:
    """Cut the rows into tables wherever a new header interrupts the data."""
    data = keyed.arg_true()
    start, stop = int(data[0]), int(data[-1]) + 1
    # A first or last row with a mistyped date is data, to be refused later, not a note to skip.
    while start > 0 and _is_mistyped(grid.cells.row(start - 1), key):
        start -= 1
    while stop < len(grid) and _is_mistyped(grid.cells.row(stop), key):
        stop += 1
    if not dated and start > 1 and _lies_under_header(grid, start - 1, key):
        start -= 1
    spans = [_Span(0, start, stop)]

    others = (~keyed).arg_true().cast(pl.Int64)
    others = others.filter(others.is_between(start, stop - 1))
    interruptions = enumerate(zip(others, grid.cells[others].iter_rows(), strict=True))
    for _, group in groupby(interruptions, key=lambda item: item[1][0] - item[0]):
        run = dict(row for _, row in group)
        first, last, span = min(run), max(run), spans[-1]
        header = grid.cells.row(span.start - 1) if span.start else None
        set_apart = first > 0 and grid.lines[last] - grid.lines[first - 1] > len(run)
        if run[last] == header and len(run) == 1:
            span.notes.append(last)
        elif _opens_table(list(run.values()), key, set_apart):
            span.stop = first
            spans.append(_Span(first, last + 1, stop))
        else:
            span.notes += [index for index, row in run.items() if _is_note(row, key, dated)]
    return spans


def _values(row: Row, key: int) -> list[str]:
    return [cell for index, cell in enumerate(row) if cell and index != key]


def _is_mistyped(row: Row, key: int) -> bool:
    cell, values = row[key] or "", _values(row, key)
    like_a_date = cell[:1].isdigit() or sum(map(str.isdigit, cell)) >= 6
    return like_a_date and bool(values) and all(map(shapes.is_number, values))


def _lies_under_header(grid: Grid, index: int, key: int) -> bool:
    """Whether a row of numbers comes right after a row of names, whatever its key holds."""
    above, row = grid.cells.row(index - 1), grid.cells.row(index)
    names, values = _values(above, key), _values(row, key)
    if not (row[key] and values and grid.lines[index] == grid.lines[index - 1] + 1):
        return False
    return len(names) == len(values) and all(
        shapes.is_text(name) and shapes.is_number(value)
        for name, value in zip(names, values, strict=True)
    )


def _opens_table(rows: list[Row], key: int, set_apart: bool) -> bool:
    def is_header(row: Row) -> bool:
        names = _values(row, key)
        if not names or not all(map(shapes.is_text, names)):
            return False
        # A lone row of words in the midst of the data is more often a note.
        cornered = role_of(row[key]) is Role.TIME or (not row[key] and len(names) > 1)
        return cornered or set_apart or len(rows) > 1

    return any(map(is_header, rows))


def _is_note(row: Row, key: int, dated: bool) -> bool:
    """Without dates, skipping a row would shift the rest, so only comments are notes."""
    if next(filter(None, row)).startswith("#"):
        return True
    return dated and not any(map(shapes.is_number, _values(row, key)))


def _choose(grid: Grid, spans: list[_Span], wanted: int | None, report: Report) -> _Span:
    # A lone date or number in a preamble is not a table.
    spans = list(dropwhile(lambda span: span.stop - span.start == 1, spans)) or spans[-1:]
    number = wanted or 1
    if number > len(spans):
        raise ReadError(
            f"There is no table {number}. Set `table=N` between 1 and {len(spans)}.", option="table"
        )
    if len(spans) > 1:
        reason = "as asked" if wanted else "the first"
        report.choose("table", f"{number} of {len(spans)}", reason, "table")
    if len(spans) > 1 and not wanted:
        titles = listing(f"{n}: {_title(grid, span)}" for n, span in enumerate(spans[:100], 1))
        report.warn(
            "several_tables",
            f"The file holds {len(spans)} tables and only the first was read: {titles}. "
            "Choose with `table=N`.",
        )
    return spans[number - 1]


def _title(grid: Grid, span: _Span) -> str:
    row = max(span.top, span.start - 2)
    return f"line {grid.lines[row]}, {' '.join(filter(None, grid.cells.row(row)))}"
