"""The series that a table offers, in wide and long layouts alike, and the choice among them."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl

from tempervol.ingest import shapes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid, first_true
from tempervol.ingest.header import Column
from tempervol.ingest.limits import check_shape
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.timeline import Timeline, named_column
from tempervol.ingest.vocabulary import Role, find_name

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
    key = _series_column(body, others, timelines, options)
    numeric = [column for column in others if column is not key and _is_numeric(column)]
    if not numeric:
        raise ReadError(
            f"None of the columns {listing(column.name for column in columns)} holds values. "
            "If one should, check `delimiter=NAME` and `time_column=NAME`.",
            option="delimiter",
        )
    if timelines and not any(column.field for column in numeric):
        numeric = _name_bars(numeric, report)
    if key is None:
        sources = [Source(column.name, column, column.series) for column in numeric]
    else:
        report.choose("layout", "long", f"{quote(key.name)} names the series", "series_column")
        groups = _groups(body, key)
        check_shape(1, len(groups))
        sources = [Source(c.name, c, name, rows) for name, rows in groups for c in numeric]
    if len({source.series for source in sources}) > 1:
        sources = [replace(s, name=f"{s.series} {s.name}") if s.series else s for s in sources]
    return _distinctly_named(sources)


def choose_sources(sources: list[Source], wanted: tuple[str, ...], report: Report) -> list[Source]:
    if wanted:
        chosen, reason = (
            [s for name in dict.fromkeys(wanted) for s in _find(name, sources)],
            "as asked",
        )
    else:
        chosen, reason = _preferred(sources)
    report.choose("columns", listing(source.name for source in chosen), reason, "column")
    taken = {(source.column.index, source.series) for source in chosen}
    left = [source.name for source in sources if (source.column.index, source.series) not in taken]
    report.skip(f"other columns: {listing(left)}", len(left))
    return _distinctly_named(chosen)


def _is_numeric(column: Column) -> bool:
    if column.role is Role.TIME:
        return False
    cells = column.sample[:60]
    return (
        column.role <= Role.RETURN
        or (shapes.mostly(shapes.NUMBER, cells) and not shapes.mostly(shapes.DATE, cells))
        or all(map(shapes.is_gap, cells))
    )


def _series_column(
    body: Grid, columns: list[Column], timelines: list[Timeline], options: ReadOptions
) -> Column | None:
    """The column that tells apart the rows of several series, if the layout is long."""
    if options.series_column == "none":
        return None
    if options.series_column:
        return named_column(options.series_column, columns, "series_column")
    labels = [c for c in columns if c.role is Role.SERIES or not _is_numeric(c)]
    labels = [c for c in labels if c.role is not Role.TIME and body.column(c.index).n_unique() > 1]
    if len(timelines) != 1 or not labels:
        return None
    times = timelines[0].texts(body).alias("time")
    distinct = times.n_unique()
    for column in sorted(labels, key=lambda column: column.role is not Role.SERIES):
        names = body.column(column.index)
        pairs = pl.DataFrame([times, names]).n_unique()
        if column.role is Role.SERIES and pairs > distinct:
            return column
        if pairs == len(body) >= 1.2 * distinct and names.n_unique() < len(body):
            return column
    return None


def _groups(body: Grid, key: Column) -> list[tuple[str, pl.Series]]:
    names = body.column(key.index).alias("name")
    row = first_true(names.is_null())
    if row is not None:
        raise ReadError(
            f"{quote(key.name)} is empty, so the row belongs to no series. "
            "Fill it in, or change `series_column=NAME`.",
            line=body.lines[row],
            option="series_column",
        )
    groups = names.to_frame().with_row_index().group_by("name", maintain_order=True).agg("index")
    check_shape(1, groups.height)
    return list(zip(groups["name"], groups["index"], strict=True))


def _name_bars(columns: list[Column], report: Report) -> list[Column]:
    """Recognise unnamed open, high, low and close by the way they bound one another."""
    four = columns[:4]
    if len(four) < 4 or len({len(column.sample) for column in four}) > 1:
        return columns
    prices = [
        pl.Series(c.sample, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False)
        for c in four
    ]
    for names in (("open", "high", "low", "close"), ("low", "high", "open", "close")):
        bar = dict(zip(names, prices, strict=True))
        low, high = bar["low"], bar["high"]
        inside = bar["open"].is_between(low, high) & bar["close"].is_between(low, high) & (low > 0)
        if inside.sum() > 0.9 * len(inside):
            report.choose("names", ", ".join(names), "high and low bound the other two", "column")
            named = [replace(column, field=name) for column, name in zip(four, names, strict=True)]
            return named + columns[4:]
    return columns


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
        return _by_series(chosen) if len(chosen) > 1 else chosen, _REASONS[best]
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
