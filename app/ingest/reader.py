"""The reader's stages, from bytes to a Table."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from tempervol.ingest import bars, meaning
from tempervol.ingest.archives import is_parquet, is_workbook
from tempervol.ingest.decoding import decode
from tempervol.ingest.delimited import read_delimited
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import name_columns
from tempervol.ingest.joining import join
from tempervol.ingest.layout import find_block
from tempervol.ingest.numbers import NumberReader, roughly
from tempervol.ingest.options import Input, ReadOptions, Unit
from tempervol.ingest.parquet import read_parquet
from tempervol.ingest.report import Report
from tempervol.ingest.screening import require_positive, screen
from tempervol.ingest.series import Series, align, by_day, from_date, in_order
from tempervol.ingest.sources import (
    Source,
    bar_of,
    choose_among_files,
    choose_sources,
    list_sources,
)
from tempervol.ingest.table import Floats, Integers, Table
from tempervol.ingest.timeline import Timeline, find_timelines
from tempervol.ingest.times import Times, parse_times, to_iso
from tempervol.ingest.vocabulary import Role, names_a_realized_variance
from tempervol.ingest.workbooks import read_workbook

_GAPS_LISTED = 5


def read_several(
    files: dict[str, bytes], options: ReadOptions, max_bytes: int, report: Report
) -> Table:
    tables = {}
    for name, data in files.items():
        try:
            tables[name] = read(data, options, max_bytes, Report(), name)
        except ReadError as error:
            raise type(error)(f"{quote(name)}: {error}", option=error.option) from None
    return join(tables, options, report)


def read(
    data: bytes, options: ReadOptions, max_bytes: int, report: Report, file: str | None = None
) -> Table:
    """`data` has been unpacked. `file` is its name, if it is one of several."""
    block = find_block(_load(data, options, max_bytes, report), options, report)
    columns = name_columns(block, options, report)
    timelines = find_timelines(block, columns, options, report)
    body, timed = block.body, bool(timelines)
    if not timed and options.row_order == "newest_first":
        report.choose("row order in the file", "newest first", "as asked", "row_order")
        body = body.take(slice(None, None, -1))
    sources = list_sources(body, columns, timelines, options, report)
    if file is None:
        chosen = choose_sources(sources, options.column, report)
    else:
        chosen = choose_among_files(sources, options.column, file, report)
        own = tuple(source.name for source in chosen if source.name in options.levels)
        options = options.model_copy(update={"levels": own})
    every, clocks = _parse(body, chosen, sources, timelines, options, report)
    zoned = any(times.zoned for times in clocks)
    if options.since:
        every = from_date(every, options.since, timed, report)
    names = [series.name for series in every]
    every = _without_empty(every, bool(options.column), report)
    if timed:
        every = in_order(every, options.duplicates, zoned, report)
        every = _without_empty(every, bool(options.column), report)  # a repeat may have been a gap
        if options.align == "day" and (daily := by_day(every)):
            reason = "the series are daily, and stamped at different hours"
            report.choose("alignment", "by day", reason, "align")
            every, zoned = daily, False
    elif len({len(series.values) for series in every}) > 1:
        raise ReadError(
            f"The series {listing(names)} differ in length, and no times line them up. "
            "Read one with `column=NAME`, or set `time_column=NAME`.",
            option="column",
        )
    _note_gaps(every, report)
    if len(every) == 1 and (every[0].bars is not None or every[0].realized is not None):
        what = "highs and lows" if every[0].realized is None else "realized variances"
        report.choose("second measurement", what, "for a model with a measure")
    table = _understood(every, timed, zoned, options, report)
    if zoned and len(clocks) == 1:
        table = replace(table, offsets=_offsets(clocks[0], table))
    if options.column:
        gaps = np.full(len(table), np.nan)
        table = replace(table, columns={name: table.columns.get(name, gaps) for name in names})
    return replace(table, available=[source.name for source in sources])


def _offsets(times: Times, table: Table) -> Integers | None:
    if times.offsets is None or table.stamps is None:
        return None
    stamps = times.stamps.to_numpy()
    order = np.argsort(stamps, kind="stable")
    return np.asarray(times.offsets.to_numpy()[order[np.searchsorted(stamps[order], table.stamps)]])


def _understood(
    every: list[Series], timed: bool, zoned: bool, options: ReadOptions, report: Report
) -> Table:
    """Settle what the values are, line the series up, and screen them."""

    def when(stamp: int) -> str:
        return f" on {to_iso(Times(pl.Series([stamp]), zoned))[0]}" if timed else ""

    inputs = meaning.settle_inputs(every, timed, options, report)
    kind: Input = "prices" if "prices" in inputs.values() else inputs[every[0].name]
    unit: Unit | None = "absolute" if kind == "levels" else None
    guessed, return_type = False, None
    if kind == "returns":
        every = meaning.as_net_returns(every, options, report)
        unit, guessed = meaning.settle_unit(every, timed, options.unit, report)
        return_type = meaning.return_type(every, report)
    every = align(
        [
            require_positive(series, options.non_positive, when, report)
            if inputs[series.name] == "prices"
            else replace(series, bars=None)
            for series in every
        ]
    )
    stamps, lines = every[0].stamps, every[0].lines
    times = to_iso(Times(pl.Series(stamps), zoned)) if timed else None

    def label(row: int) -> str:
        return times[row] if times else f"line {lines[row]}"

    forms = {name: str(unit) if own == "returns" else own for name, own in inputs.items()}
    every, accepted = screen(every, forms, stamps if timed else None, label, options.faults, report)
    return Table(
        times=times,
        columns={series.name: series.values for series in every},
        lines=lines,
        input=kind,
        unit=unit,
        unit_guessed=guessed,
        available=[],
        report=report,
        stamps=stamps if timed else None,
        levels=tuple(name for name, own in inputs.items() if own == "levels"),
        bars={series.name: series.bars for series in every if series.bars is not None},
        realized={s.name: s.realized for s in every if s.realized is not None},
        return_type=return_type,
        accepted=tuple(accepted),
    )


def _load(data: bytes, options: ReadOptions, max_bytes: int, report: Report) -> Grid:
    if is_workbook(data):
        report.choose("format", "workbook", "from the first bytes")
        return read_workbook(data, options.sheet, report)
    if is_parquet(data):
        report.choose("format", "Parquet", "from the first bytes")
        return read_parquet(data, max_bytes, report)
    return read_delimited(decode(data, options.encoding, report), options, report)


def _parse(
    body: Grid,
    chosen: list[Source],
    sources: list[Source],
    timelines: list[Timeline],
    options: ReadOptions,
    report: Report,
) -> tuple[list[Series], list[Times]]:
    """Parse the chosen sources, and each column of times once."""
    numbers = NumberReader(body, options, report)
    clocks: dict[int, tuple[Grid, Times]] = {}
    siblings = defaultdict(list)
    for source in sources:
        if source.column.role is not Role.UNKNOWN:
            siblings[source.series].append(source)
    every = []
    for source in chosen:
        # Of tables side by side, a column belongs to the nearest times on its left.
        place = max(0, sum(t.columns[0].index < source.column.index for t in timelines) - 1)
        if place not in clocks:
            clocks[place] = _timed_rows(body, timelines, place, options, report)
        rows, times = clocks[place]
        cells, lines, stamps = rows.column(source.column.index), rows.lines, times.stamps
        if source.rows is not None:
            cells, lines = cells.gather(source.rows), lines.gather(source.rows)
            stamps = stamps.gather(source.rows) if timelines else stamps.head(len(cells))
        column = source.column
        parsed = numbers.read(source.name, cells, lines, codes=column.role is Role.RETURN)
        percent = parsed.has_percent_sign or bool(re.search(r"(?i)%|percent", column.field))
        every.append(
            Series(
                source.name,
                column.field,
                column.role,
                "percent" if percent else column.unit,
                parsed.values,
                lines.to_numpy(),
                stamps.to_numpy(),
                _bars(rows, source, siblings[source.series], parsed.values),
                _realized(rows, source, siblings[source.series]),
            )
        )
    return every, [times for _, times in clocks.values()]


def _bars(rows: Grid, source: Source, siblings: list[Source], close: Floats) -> Floats | None:
    """The close counts whatever is wrong with its bar, so nothing here refuses the file."""
    parts = bar_of(source, siblings)
    if not parts or parts["high"].index == parts["low"].index:  # a row for each, and not a column
        return None

    def values(part: str) -> Floats:
        if part not in parts or parts[part] is source.column:
            return close if part in parts else np.full(len(close), np.nan)
        cells = rows.column(parts[part].index)
        return roughly(cells if source.rows is None else cells.gather(source.rows))

    opens_highs_lows = np.array([values(part) for part in ("open", "high", "low")]).T
    return bars.adjusted(opens_highs_lows, close, values("close"))


def _realized(rows: Grid, source: Source, siblings: list[Source]) -> Floats | None:
    for other in siblings if not names_a_realized_variance(source.column.field) else ():
        if other.column.role is Role.COUNT and names_a_realized_variance(other.column.field):
            cells = rows.column(other.column.index)
            return roughly(cells if source.rows is None else cells.gather(source.rows))
    return None


def _timed_rows(
    body: Grid, timelines: list[Timeline], place: int, options: ReadOptions, report: Report
) -> tuple[Grid, Times]:
    if not timelines:
        return body, Times(pl.int_range(len(body), eager=True), zoned=False)
    timeline = timelines[place]
    if len(timelines) > 1:
        body = body.filter(timeline.texts(body).is_not_null())
    return body, parse_times(timeline.texts(body), body.lines, options, report)


def _note_gaps(every: list[Series], report: Report) -> None:
    gaps = {series.name: series.lines[np.isnan(series.values)] for series in every}
    gaps = {name: lines for name, lines in gaps.items() if len(lines)}
    if len(gaps) > _GAPS_LISTED:
        report.skip(f"gaps in {listing(gaps)}", sum(map(len, gaps.values())))
        return
    for name, lines in gaps.items():
        report.skip_lines(f"gaps in {quote(name)}", lines.tolist())


def _without_empty(every: list[Series], asked: bool, report: Report) -> list[Series]:
    empty = [series.name for series in every if np.isnan(series.values).all()]
    if len(empty) == len(every):
        raise ReadError(
            f"There is nothing but gaps in {listing(empty)}. Choose another with `column=NAME`.",
            option="column",
        )
    if empty and asked:
        report.warn("empty_columns", f"There is nothing but gaps in {listing(empty)}.")
    else:
        report.skip(f"columns with no values: {listing(empty)}", len(empty))
    return [series for series in every if series.name not in empty]
