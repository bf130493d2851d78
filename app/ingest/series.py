"""Parsed series: put in order of time, rid of repeats, and aligned with one another."""

from dataclasses import dataclass, replace

import numpy as np

from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.limits import check_shape
from tempervol.ingest.report import Report
from tempervol.ingest.table import Floats, Integers
from tempervol.ingest.vocabulary import Role


@dataclass(frozen=True, eq=False)
class Series:
    """Values with their lines and stamps. Without times, the stamps are row numbers."""

    name: str
    role: Role
    marked_percent: bool
    values: Floats
    lines: Integers
    stamps: Integers

    def take(self, rows: Integers) -> "Series":
        return replace(
            self, values=self.values[rows], lines=self.lines[rows], stamps=self.stamps[rows]
        )


def from_date(every: list[Series], since: str, timed: bool, report: Report) -> list[Series]:
    first = np.datetime64(since, "us").astype(np.int64)
    kept = [series.take(np.flatnonzero(series.stamps >= first)) for series in every]
    if not timed or not any(len(series.stamps) for series in kept):
        raise ReadError(
            f"No row has a time from {since} on. Change `since=DATE`, or leave it out.",
            option="since",
        )
    report.skip(f"rows before {since}", max(int((series.stamps < first).sum()) for series in every))
    return kept


def in_order(every: list[Series], duplicates: str, report: Report) -> list[Series]:
    steps = np.concatenate([np.diff(series.stamps) for series in every[:20]])
    rising, falling = (steps > 0).any(), (steps < 0).any()
    found = "mixed" if rising and falling else "newest first" if falling else "oldest first"
    report.choose("row order in the file", found, "from the times")
    if found == "mixed":
        report.warn(
            "unordered_times",
            "The rows were not in order of time and have been sorted. "
            "If that is a surprise, check `date_order=ORDER`.",
        )
    ordered = [series.take(np.argsort(series.stamps, kind="stable")) for series in every]
    kept = [_without_repeats(series, duplicates) for series in ordered]
    dropped = [
        np.setdiff1d(before.lines, after.lines)
        for before, after in zip(ordered, kept, strict=True)
        if before is not after
    ]
    if dropped:
        report.skip_lines("rows that repeat a time", np.unique(np.concatenate(dropped)).tolist())
    return kept


def _without_repeats(series: Series, duplicates: str) -> Series:
    repeats = np.diff(series.stamps) == 0
    if not repeats.any():
        return series
    earlier, later = series.values[:-1], series.values[1:]
    conflicts = repeats & (earlier != later) & ~(np.isnan(earlier) & np.isnan(later))
    if duplicates == "refuse" and conflicts.any():
        row = int(conflicts.argmax())
        raise ReadError(
            f"{quote(series.name)} is {later[row]}, but line {series.lines[row]} gives "
            f"{earlier[row]} for the same time. Set `duplicates=first` or `duplicates=last`, "
            "or `series_column=NAME` if the rows belong to different series.",
            line=int(series.lines[row + 1]),
            option="duplicates",
        )
    keep = np.append(~repeats, True) if duplicates == "last" else np.append(True, ~repeats)
    return series.take(np.flatnonzero(keep))


def align(every: list[Series]) -> tuple[Integers, Integers, dict[str, Floats]]:
    """The stamps of all the series together, each one's first line, and the values at them."""
    first = every[0]
    if all(np.array_equal(series.stamps, first.stamps) for series in every):
        return first.stamps, first.lines, {series.name: series.values for series in every}
    stamps = np.unique(np.concatenate([series.stamps for series in every]))
    check_shape(len(stamps), len(every))
    lines = np.full(len(stamps), np.iinfo(np.int64).max)
    columns = {}
    for series in every:
        rows = np.searchsorted(stamps, series.stamps)
        lines[rows] = np.minimum(lines[rows], series.lines)
        columns[series.name] = np.full(len(stamps), np.nan)
        columns[series.name][rows] = series.values
    return stamps, lines, columns
