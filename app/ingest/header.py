"""Naming the columns, from one header row, several, or none."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.grid import Row, first_true
from tempervol.ingest.layout import Block
from tempervol.ingest.options import ReadOptions, Unit
from tempervol.ingest.report import Report
from tempervol.ingest.vocabulary import Role, role_of, split_name


@dataclass(frozen=True)
class Column:
    """A column of the table: its field ("Close", or "" if unnamed), and its ticker if any.

    The rest is what its values showed: a role, its place in a bar, the unit of its returns, and
    why it should not be read unless it is asked for.
    """

    index: int
    field: str
    series: str | None
    sample: list[str]
    found: Role | None = None
    bar: tuple[int, str] | None = None
    unit: Unit | None = None
    doubt: str | None = None

    @property
    def name(self) -> str:
        return self.field or f"column {self.index + 1}"

    @property
    def role(self) -> Role:
        return self.found or role_of(self.field)

    @cached_property
    def is_numeric(self) -> bool:
        if self.role is Role.TIME:
            return False
        cells = self.sample[:60]
        return (
            self.role <= Role.RETURN
            or (shapes.mostly(shapes.NUMBER, cells) and not shapes.mostly(shapes.DATE, cells))
            or all(map(shapes.is_gap, cells))
        )


def name_columns(block: Block, options: ReadOptions, report: Report) -> list[Column]:
    sample = block.body.sample()
    rows = dict(zip(block.above.lines, block.above.cells.iter_rows(), strict=True))
    numeric = [
        index
        for index, cells in enumerate(sample)
        if index != block.key and shapes.mostly(shapes.NUMBER, cells)
    ]
    line = _header_line(rows, block.key, numeric or [block.key], options.header_line)
    blanks: Row = (None,) * len(sample)
    fields, tickers, used = blanks, blanks, []
    if line is not None:
        fields, used = _aligned(rows[line], block, numeric), [line]
        if partner := _partner_line(rows, line, block.key, numeric):
            fields, tickers = _pair(fields, rows[partner], block.key, numeric)
            used = sorted([line, partner])
        if block.key not in numeric and role_of(rows[max(rows)][block.key]) is Role.TIME:
            fields = (*fields[: block.key], rows[max(rows)][block.key], *fields[block.key + 1 :])
    report.choose(
        "header",
        "line " + " and ".join(map(str, used)) if used else "none",
        "from the rows above the data" if options.header_line is None else "as asked",
        "header_line",
    )
    report.skip_lines("lines above the table", [number for number in rows if number not in used])

    names = [(t, " ".join((f or "").split())) for t, f in zip(tickers, fields, strict=True)]
    if not any(tickers):
        names = _split_tickers(names)
    return [
        Column(index, field, series, sample[index])
        for index, (series, field) in enumerate(names)
        if field or block.body.column(index).null_count() < len(block.body)
    ]


def _header_line(
    rows: dict[int, Row], key: int, numeric: list[int], asked: int | None
) -> int | None:
    if asked == 0:
        return None
    if asked is not None:
        if asked not in rows:
            raise ReadError(
                "this is not a filled line just above the data. Correct `header_line=N`.",
                line=asked,
                option="header_line",
            )
        return asked

    # Only the last paragraph counts: prose further up may happen to have as many commas.
    paragraph: list[int] = []
    for line in reversed(rows):
        if paragraph and paragraph[-1] - line > 1 and any(map(_width, map(rows.get, paragraph))):
            break
        paragraph.append(line)

    def merit(line: int) -> tuple[bool, int, bool, bool, int]:
        row = rows[line]
        known = sum(role_of(row[index]) not in (Role.UNKNOWN, Role.SERIES) for index in numeric)
        worded = any(shapes.is_text(row[index]) for index in numeric)
        corner = row[key] is None
        # Under an empty corner come descriptions and units, so there the top row is the best.
        return role_of(row[key]) is Role.TIME, known, worded, corner, -line if corner else line

    filled = [n for n in paragraph if 2 * sum(bool(rows[n][i]) for i in numeric) >= len(numeric)]
    return max(filled, key=merit, default=None)


def _width(row: Row | None) -> int:
    """Index of the last filled cell."""
    return max((index for index, cell in enumerate(row or ()) if cell), default=0)


def _aligned(names: Row, block: Block, numeric: list[int]) -> Row:
    """Check that no row has more numbers than the header has names."""
    last = _width(names)
    if numeric and numeric[-1] == last + 1 and names[0] and role_of(names[0]) is not Role.TIME:
        first, extra = block.body.column(0), block.body.column(last + 1)
        if shapes.is_date(first[0] or "") and not extra.has_nulls():
            return (None, *names[:-1])  # R leaves the column of row names out of the header.
    if block.body.delimiter == "," and last + 1 < len(names):
        beyond = pl.nth(range(last + 1, len(names))).str.contains(shapes.NUMBER)
        row = first_true(block.body.cells.select(pl.any_horizontal(beyond)).to_series())
        if row is not None:
            raise ReadError(
                f"{quote(','.join(filter(None, block.body.cells.row(row))))} has more values "
                "than the header has names, as when numbers hold commas and no quotes. "
                "Mend the file, or set `header_line=0` to number the columns.",
                line=block.body.lines[row],
                option="header_line",
            )
    return names


def _partner_line(rows: dict[int, Row], line: int, key: int, numeric: list[int]) -> int | None:
    """The second header row, which tells whose "Close" each column is."""
    names = [rows[line][index] for index in numeric]
    repeated = len(set(names)) < len(names)
    for other in (line + 1, line - 1, line - 2):
        if other in rows and _width(rows[other]):
            labelled = other > line and role_of(rows[other][key]) is Role.SERIES
            distinct = len(set(filter(None, rows[other]))) > 1
            if labelled or (repeated and distinct):
                return other
    return None


def _pair(names: Row, partner: Row, key: int, numeric: list[int]) -> tuple[Row, Row]:
    """Return the fields and the tickers. A merged cell applies to the columns on its right."""
    spread: Row = tuple(pl.Series(partner, dtype=pl.String).forward_fill())
    fields, tickers = names, spread
    if all(role_of(names[index]) is Role.UNKNOWN for index in numeric):
        fields, tickers = (
            (spread, names) if any(_is_field(spread[i]) for i in numeric) else (names, spread)
        )
    return fields, tuple(None if index == key else cell for index, cell in enumerate(tickers))


def _is_field(name: str | None) -> bool:
    return role_of(name) <= Role.VALUE


def _split_tickers(names: list[tuple[str | None, str]]) -> list[tuple[str | None, str]]:
    """Take "AAPL.Open", "AAPL.Close" apart, unless a plain "Close" is on offer."""
    if any(role_of(field) < Role.RETURN for _, field in names):
        return names
    parts = [split_name(field) if role_of(field) is Role.UNKNOWN else None for _, field in names]
    counts = Counter(part[0] for part in parts if part)
    return [
        part if part and counts[part[0]] > 1 else name
        for part, name in zip(parts, names, strict=True)
    ]
