"""Several files as one panel, joined by date."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from tempervol.ingest import faults, sizes
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.limits import check_shape
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.screening import warn_of
from tempervol.ingest.series import spread, trading_dates
from tempervol.ingest.table import Floats, Integers, Table
from tempervol.ingest.vocabulary import find_name

_OTHER_SPACING = 3


def join(tables: Mapping[str, Table], options: ReadOptions, report: Report) -> Table:
    """`tables` are by their files' names. A time that only some have is a gap in the others."""
    _merge_reports(tables, report)
    tables = _in_common_terms(_on_common_times(tables, options, report), report)
    every = list(tables.values())
    stamps: Integers = reduce(np.union1d, [_stamps(table) for table in every])
    counts = Counter(name for table in every for name in table.columns)
    check_shape(len(stamps), counts.total())
    times, lines = np.empty(len(stamps), object), np.zeros(len(stamps), np.int64)
    columns, bars, levels, accepted = {}, {}, [], list[int]()
    for file, table in tables.items():
        rows = np.searchsorted(stamps, _stamps(table))
        times[rows], lines[rows] = table.times, table.lines
        accepted += rows[list(table.accepted)].tolist()
        for name, values in table.columns.items():
            own = name if counts[name] == 1 else f"{file} {name}"
            columns[own] = spread(values, rows, len(stamps))
            levels += [own] * (name in table.levels)
            if name in table.bars:
                bars[own] = spread(table.bars[name], rows, len(stamps))
    available = list(columns)
    columns = _chosen(columns, options, every)
    warn_of(faults.find_unaligned(columns, times.__getitem__), len(stamps) - 1, report)
    report.choose("series", listing(columns), f"from {len(every)} files, joined by date", "column")
    first = next((table for table in every if table.input == "prices"), every[0])
    return replace(
        first,
        times=times.tolist(),
        stamps=stamps,
        lines=lines,
        columns=columns,
        available=available,
        report=report,
        unit_guessed=all(table.unit_guessed for table in every),
        levels=tuple(name for name in levels if name in columns),
        bars={name: each for name, each in bars.items() if name in columns},
        realized={},
        offsets=None,
        accepted=tuple(accepted),
    )


def _stamps(table: Table) -> Integers:
    assert table.stamps is not None
    return table.stamps


def _on_its_own_clock(table: Table) -> Integers:
    return _stamps(table) if table.offsets is None else _stamps(table) + table.offsets


def _merge_reports(tables: Mapping[str, Table], report: Report) -> None:
    """What all the files share is said once."""
    shared = Counter(choice for table in tables.values() for choice in table.report.choices)
    for file, table in tables.items():
        for choice in table.report.choices:
            subject = (
                choice.subject if shared[choice] == len(tables) else f"{choice.subject} of {file}"
            )
            report.choose(subject, choice.value, choice.reason, choice.option)
        report.skipped += [replace(s, what=f"{s.what}, in {file}") for s in table.report.skipped]
        report.warnings += [replace(w, detail=f"{file}: {w.detail}") for w in table.warnings]


def _on_common_times(
    tables: Mapping[str, Table], options: ReadOptions, report: Report
) -> Mapping[str, Table]:
    if undated := [file for file, table in tables.items() if table.times is None]:
        raise ReadError(
            f"Files are joined by date, and {listing(undated)} has none. "
            "If it should, set `time_column=NAME`.",
            option="time_column",
        )
    steps = {f: sizes.trading_days(t.stamps) for f, t in tables.items() if len(t) > 4}
    fine, coarse = (pick(steps, key=steps.__getitem__, default="") for pick in (min, max))
    if steps and steps[coarse] > _OTHER_SPACING * steps[fine]:
        raise ReadError(
            f"The rows of {quote(coarse)} are much further apart than those of {quote(fine)}, so "
            "their returns cannot share a row. Download both at one frequency."
        )
    early = min(tables, key=lambda file: _stamps(tables[file])[-1])
    late = max(tables, key=lambda file: _stamps(tables[file])[0])
    days = {file: trading_dates(_on_its_own_clock(table)) for file, table in tables.items()}
    if options.align == "day" and all(each is not None for each in days.values()):
        if any(len((table.times or [""])[0]) > len("2020-01-01") for table in tables.values()):
            report.choose("alignment", "by day", "the files are daily", "align")
        tables = {file: _dated(table, days[file]) for file, table in tables.items()}
    elif len({(table.times or [""])[0].endswith("Z") for table in tables.values()}) > 1:
        raise ReadError(
            "Some files give a time zone, and others none. Name theirs with `timezone=ZONE`.",
            option="timezone",
        )
    if _stamps(tables[early])[-1] < _stamps(tables[late])[0]:
        raise ReadError(
            f"{quote(early)} ends before {quote(late)} begins, so they make no panel. If they are "
            "parts of one series, import one after the other."
        )
    return tables


def _dated(table: Table, days: Integers | None) -> Table:
    assert days is not None
    times = np.datetime_as_string(days.astype("datetime64[us]"), "D").tolist()
    return replace(table, stamps=days, times=times)


def _in_common_terms(tables: Mapping[str, Table], report: Report) -> Mapping[str, Table]:
    """Prices and levels can stand together. Beside returns, all become returns in percent."""
    terms = {(table.input, table.unit, table.return_type) for table in tables.values()}
    if len(terms) == 1 or all(each[0] != "returns" for each in terms):
        return tables
    if own := [file for file, table in tables.items() if table.unit == "absolute" or table.levels]:
        raise ReadError(
            f"The values of {listing(own)} are in their own unit, and other files hold returns. "
            "Give prices for the others, or set `input=levels` to take every file as it is."
        )
    report.choose("conversion", "all to log returns in percent", "the files differ")
    return {
        file: replace(
            table,
            columns={name: _log_returns(table, name) for name in table.columns},
            input="returns",
            unit="percent",
            unit_guessed=False,
            return_type="log",
            bars={},
        )
        for file, table in tables.items()
    }


def _log_returns(table: Table, name: str) -> Floats:
    values = table.columns[name]
    if table.input == "returns":
        fractions = values / (100 if table.unit == "percent" else 1)
        simple = table.return_type == "simple"
        return 100 * (np.log1p(np.maximum(fractions, -0.9999)) if simple else fractions)
    rows = np.flatnonzero(~np.isnan(values))
    returns = spread(100 * np.diff(np.log(values[rows])), rows[1:], len(values))
    returns[rows[faults.hole_ends(_stamps(table)[rows])]] = np.nan
    return returns


def _chosen(
    columns: dict[str, Floats], options: ReadOptions, tables: list[Table]
) -> dict[str, Floats]:
    """`column` names series of the panel, or a column to take from each file that has it."""
    names = list(columns)
    places = [find_name(wanted, names) for wanted in options.column]
    offered = [name for table in tables for name in table.available]
    for wanted, place in zip(options.column, places, strict=True):
        if place is None and find_name(wanted, list(dict.fromkeys(offered))) is None:
            raise ReadError(
                f"No file has {quote(wanted)}. Set `column=NAME` to one of {listing(names, 50)}.",
                option="column",
            )
    if not places or None in places:
        return columns
    return {names[place]: columns[names[place]] for place in places if place is not None}
