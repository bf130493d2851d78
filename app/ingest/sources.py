"""The series that a table offers, in wide and long layouts alike, and the choice among them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import polars as pl

from tempervol.ingest import grouping, shapes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import Column
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.roles import with_roles
from tempervol.ingest.timeline import Timeline
from tempervol.ingest.vocabulary import UNADJUSTED, Role, find_name, fold, part_of, role_of

_REASONS = {
    Role.ADJUSTED: "the adjusted close",
    Role.CLOSE: "the close; no column is named as adjusted",
    Role.LAST: "the last price; no column is named as a close",
    Role.PRICE: "named as a price",
    Role.RETURN: "named as returns",
    Role.VALUE: "named as the value",
}


@dataclass(frozen=True, eq=False)
class Source:
    """One series on offer: a column, or in a long layout some `rows` of a column."""

    name: str
    column: Column
    series: str | None
    rows: pl.Series | None = None


def list_sources(
    body: Grid,
    columns: list[Column],
    timelines: list[Timeline],
    options: ReadOptions,
    report: Report,
) -> list[Source]:
    times = {column.index for timeline in timelines for column in timeline.columns}
    others = [column for column in columns if column.index not in times]
    key = grouping.series_column(body, others, timelines, options)
    numeric = [column for column in others if column is not key and column.is_numeric]
    if not numeric:
        raise ReadError(
            f"None of the columns {listing(column.name for column in columns)} holds values. "
            "If one should, check `delimiter=NAME` and `time_column=NAME`.",
            option="delimiter",
        )
    groups = [] if key is None else grouping.groups(body, key)
    if not any(column.series for column in numeric):
        rows = body.take(max((rows for _, rows in groups), key=len)) if groups else body

        @cache
        def newest_first() -> bool:
            return bool(timelines) and timelines[0].runs_backwards(rows, options)

        numeric = with_roles(rows, numeric, newest_first, report)
    if key is None:
        sources = [Source(column.name, column, column.series) for column in numeric]
    elif _are_fields([name for name, _ in groups]):
        report.choose("layout", "long", f"{quote(key.name)} names the fields", "series_column")
        value = min(numeric, key=lambda column: column.role)
        sources = [
            Source(name, replace(value, field=name, found=None), None, rows)
            for name, rows in groups
        ]
    else:
        report.choose("layout", "long", f"{quote(key.name)} names the series", "series_column")
        sources = [Source(c.name, c, name, rows) for name, rows in groups for c in numeric]
    if len({source.series for source in sources}) > 1:
        sources = [replace(s, name=f"{s.series} {s.name}") if s.series else s for s in sources]
    return _distinctly_named(sources)


def _are_fields(labels: list[str]) -> bool:
    """Whether a long layout's labels are such as "close" and "volume". LOW alone is a ticker."""
    roles = [role_of(label) for label in labels]
    known = sum(role is not Role.UNKNOWN and role <= Role.COUNT for role in roles)
    return min(roles) <= Role.PRICE and known > max(1, len(roles) / 2)


def choose_sources(sources: list[Source], wanted: tuple[str, ...], report: Report) -> list[Source]:
    if wanted:
        chosen, reason = (
            [s for name in dict.fromkeys(wanted) for s in _find(name, sources)],
            "as asked",
        )
    else:
        chosen, reason = _preferred(sources)
    report.choose("columns", listing(source.name for source in chosen), reason, "column")
    taken = {(s.column.index, s.column.field, s.series) for s in chosen}
    left = [s.name for s in sources if (s.column.index, s.column.field, s.series) not in taken]
    report.skip(f"other columns: {listing(left)}", len(left))
    return _distinctly_named(chosen)


def choose_among_files(
    sources: list[Source], wanted: tuple[str, ...], file: str, report: Report
) -> list[Source]:
    """A name may be another file's. A lone "Close" is named after its ticker, or else its file."""
    offered = {fold(n) for s in sources for n in (s.name, s.series, s.column.name) if n}
    chosen = choose_sources(sources, tuple(n for n in wanted if fold(n) in offered), report)
    first = chosen[0]
    generic = first.column.role is not Role.UNKNOWN or not first.column.field
    if len(chosen) == 1 and (file in wanted or generic):
        return [replace(first, name=file if file in wanted else first.series or file)]
    return chosen


def bar_of(source: Source, sources: list[Source]) -> dict[str, Column]:
    """The columns of a price's open, high and low, and of the close that they belong with."""
    column = source.column
    found: dict[str, Column] = {}
    for other in (each.column for each in sources if each.series == source.series):
        if column.bar:
            part = other.bar[1] if other.bar and other.bar[0] == column.bar[0] else None
        else:
            part = "close" if other.role in UNADJUSTED else part_of(other.field)
        if part and (part not in found or other.role < found[part].role):
            found[part] = other
    if column.role is not Role.ADJUSTED or "close" not in found:
        found["close"] = column
    return found if column.role <= Role.PRICE and {"high", "low"} <= found.keys() else {}


def _distinctly_named(sources: list[Source]) -> list[Source]:
    seen: Counter[str] = Counter()
    result = []
    for source in sources:
        name = source.name
        while seen[name]:
            seen[source.name] += 1
            name = f"{source.name} ({seen[source.name]})"
        seen[name] += 1
        result.append(replace(source, name=name))
    return result


def _preferred(sources: list[Source]) -> tuple[list[Source], str]:
    filled = [s for s in sources if not all(map(shapes.is_gap, s.column.sample))] or sources
    best = min(source.column.role for source in filled)
    # Among other names, "Value" is a factor and "LOW" a ticker.
    plain = [s for s in sources if s.column.role is not Role.COUNT and not _is_label(s.column)]
    is_panel = len({source.column.index for source in plain}) > 2
    if best in _REASONS and not (best is Role.VALUE and is_panel):
        chosen = [source for source in sources if source.column.role is best]
        reason = "by its values" if chosen[0].column.found else _REASONS[best]
        return _by_series(chosen) if len(chosen) > 1 else chosen, reason
    if doubt := next((source.column.doubt for source in plain if source.column.doubt), None):
        raise ReadError(
            f"No column is named as a close, and {doubt}. Choose among "
            f"{listing(dict.fromkeys(source.column.name for source in plain))} with `column=NAME`.",
            option="column",
        )
    return _by_series(plain or sources), "all that hold values; none is named as a close"


def _is_label(column: Column) -> bool:
    """Whether a column holds identifiers, flags or the row's number."""
    cells = column.sample
    if column.role is Role.SERIES:
        return True
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells)}
    counts = column.index == 0 and cells[0] in ("0", "1") and len(steps) == 1
    return counts or set(cells) <= {"0", "1"}


def _by_series(sources: list[Source]) -> list[Source]:
    """Name the sources after their tickers, where that tells them apart."""
    if len({source.series for source in sources} - {None}) < len(sources):
        return sources
    return [replace(source, name=source.series or source.name) for source in sources]


def _find(wanted: str, sources: list[Source]) -> list[Source]:
    """A name picks a column, the preferred field of a ticker, or one field of every ticker."""
    names = [source.name for source in sources]
    tickers = list(dict.fromkeys(source.series for source in sources if source.series))
    fields = list(dict.fromkeys(source.column.name for source in sources))
    if (index := find_name(wanted, names)) is not None:
        return [sources[index]]
    if (index := find_name(wanted, tickers)) is not None:
        return _by_series(_preferred([s for s in sources if s.series == tickers[index]])[0])
    if (index := find_name(wanted, fields)) is not None:
        return _by_series([source for source in sources if source.column.name == fields[index]])
    raise ReadError(
        f"There is no column of values named {quote(wanted)}. "
        f"Set `column=NAME` to one of {listing(names, 50)}.",
        option="column",
    )
