"""The reader's stages, from bytes to a Table."""

import re

import numpy as np
import polars as pl

from tempervol.ingest.archives import is_zip, unpack
from tempervol.ingest.decoding import decode
from tempervol.ingest.delimited import read_delimited
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import name_columns
from tempervol.ingest.layout import find_block
from tempervol.ingest.meaning import settle_input, settle_unit
from tempervol.ingest.numbers import NumberReader
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.parquet import read_parquet
from tempervol.ingest.prices import require_positive, warn_of_splits
from tempervol.ingest.report import Report
from tempervol.ingest.series import Series, align, from_date, in_order
from tempervol.ingest.sources import Source, choose_sources, list_sources
from tempervol.ingest.table import DAY, Table
from tempervol.ingest.timeline import Timeline, find_timelines
from tempervol.ingest.times import Times, parse_times, to_iso
from tempervol.ingest.workbooks import read_workbook

_LEGACY_EXCEL = b"\xd0\xcf\x11\xe0"
_GAPS_LISTED = 5


def read(data: bytes, options: ReadOptions, max_bytes: int) -> Table:
    report = Report()
    block = find_block(_load(data, options, max_bytes, report), options, report)
    columns = name_columns(block, options, report)
    timelines = find_timelines(block, columns, options, report)
    sources = list_sources(block.body, columns, timelines, options, report)
    chosen = choose_sources(sources, options.column, report)
    every, zoned = _parse(block.body, chosen, timelines, options, report)
    if options.since:
        every = from_date(every, options.since, bool(timelines), report)
    names = [series.name for series in every]
    every = _without_empty(every, bool(options.column), report)
    _note_gaps(every, report)
    if timelines:
        every = in_order(every, options.duplicates, report)

    def when(stamp: int) -> str:
        return f" on {to_iso(Times(pl.Series([stamp]), zoned))[0]}" if timelines else ""

    kind, unit = settle_input(every, options, report), None
    if kind == "prices":
        every = [require_positive(series, options.non_positive, when, report) for series in every]
        for series in every:
            warn_of_splits(series, when, report)
    else:
        steps = np.diff(every[0].stamps)
        intraday = bool(timelines and len(steps) and np.median(steps) < DAY / 2)
        unit = settle_unit(every, intraday, options.unit, report)

    stamps, lines, values = align(every)
    times = to_iso(Times(pl.Series(stamps), zoned)) if timelines else None
    if options.column:
        values = {name: values.get(name, np.full(len(stamps), np.nan)) for name in names}
    guessed = bool(unit) and not options.unit and not any(each.marked_percent for each in every)
    available = [source.name for source in sources]
    return Table(times, values, lines, kind, unit, guessed, available, report)


def _load(data: bytes, options: ReadOptions, max_bytes: int, report: Report) -> Grid:
    data = unpack(data, options.member, max_bytes, report)
    if is_zip(data) or data.startswith(_LEGACY_EXCEL):
        report.choose("format", "workbook", "from the first bytes")
        return read_workbook(data, options.sheet, report)
    if data.startswith(b"PAR1"):
        report.choose("format", "Parquet", "from the first bytes")
        return read_parquet(data, max_bytes, report)
    return read_delimited(decode(data, options.encoding, report), options, report)


def _parse(
    body: Grid,
    chosen: list[Source],
    timelines: list[Timeline],
    options: ReadOptions,
    report: Report,
) -> tuple[list[Series], bool]:
    """Parse the chosen sources, each column once. Also tell whether the times are in UTC."""
    numbers = NumberReader(body, options, report)
    clocks: dict[int, tuple[Grid, Times]] = {}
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
        parsed = numbers.read(source.name, cells, lines)
        percent = parsed.has_percent_sign or bool(re.search(r"(?i)%|percent", source.column.field))
        role = source.column.role
        every.append(
            Series(source.name, role, percent, parsed.values, lines.to_numpy(), stamps.to_numpy())
        )
    return every, any(times.zoned for _, times in clocks.values())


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
