"""Parsed series: put in order of time, rid of repeats, and aligned with one another."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.limits import check_shape
from tempervol.ingest.options import Unit
from tempervol.ingest.report import Report
from tempervol.ingest.table import DAY, Floats, Integers
from tempervol.ingest.vocabulary import Role

_ZONES = ("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney")


@dataclass(frozen=True, eq=False)
class Series:
    """Values with their lines and stamps. Without times, the stamps are row numbers.

    `field` is its column's name, and `unit` is one that the file states.
    """

    name: str
    field: str
    role: Role
    unit: Unit | None
    values: Floats
    lines: Integers
    stamps: Integers
    bars: Floats | None = None
    realized: Floats | None = None

    def take(self, rows: Integers) -> "Series":
        return replace(
            self,
            values=self.values[rows],
            lines=self.lines[rows],
            stamps=self.stamps[rows],
            bars=None if self.bars is None else self.bars[rows],
            realized=None if self.realized is None else self.realized[rows],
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


def in_order(every: list[Series], duplicates: str, zoned: bool, report: Report) -> list[Series]:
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
    ordered = [*map(_sorted, every)]
    kept = [_without_repeats(series, duplicates, zoned) for series in ordered]
    dropped = [
        np.setdiff1d(before.lines, after.lines)
        for before, after in zip(ordered, kept, strict=True)
        if before is not after
    ]
    if dropped:
        report.skip_lines("rows that repeat a time", np.unique(np.concatenate(dropped)).tolist())
    return kept


def _sorted(series: Series) -> Series:
    if (series.stamps[1:] >= series.stamps[:-1]).all():
        return series
    return series.take(np.argsort(series.stamps, kind="stable"))


def _without_repeats(series: Series, duplicates: str, zoned: bool) -> Series:
    repeats = np.diff(series.stamps) == 0
    if not repeats.any():
        return series
    earlier, later = series.values[:-1], series.values[1:]
    conflicts = repeats & (earlier != later) & ~(np.isnan(earlier) & np.isnan(later))
    if duplicates == "refuse" and conflicts.any():
        row = int(conflicts.argmax())
        if not zoned and (zone := _zone_that_repeats(int(series.stamps[row]))):
            raise ReadError(
                f"line {series.lines[row]} has the same time, in the hour that is repeated when "
                "the clocks go back. Name the file's zone, as in "
                f"`timezone={zone}`, and both rows are read.",
                line=int(series.lines[row + 1]),
                option="timezone",
            )
        raise ReadError(
            f"{quote(series.name)} is {later[row]}, but line {series.lines[row]} gives "
            f"{earlier[row]} for the same time. Set `duplicates=first` or `duplicates=last`, "
            "or `series_column=NAME` if the rows belong to different series.",
            line=int(series.lines[row + 1]),
            option="duplicates",
        )
    keep = np.append(~repeats, True) if duplicates == "last" else np.append(True, ~repeats)
    return series.take(np.flatnonzero(keep))


def _zone_that_repeats(stamp: int) -> str | None:
    if not 0 < stamp < 50_000 * DAY:
        return None
    moment = datetime(1970, 1, 1) + timedelta(microseconds=stamp)
    for name in _ZONES:
        first, second = (moment.replace(tzinfo=ZoneInfo(name), fold=n).timestamp() for n in (0, 1))
        if first < second:
            return name
    return None


def by_day(every: list[Series]) -> list[Series] | None:
    """Daily series that are stamped at different hours, stamped by day. None for any others."""
    if len(every) < 2 or not any((series.stamps % DAY).any() for series in every):
        return None
    daily = []
    for series in every:
        known = series.take(np.flatnonzero(~np.isnan(series.values)))
        days = trading_dates(known.stamps)
        if days is None:
            return None
        daily.append((known, replace(known, stamps=days)))
    before, after = (
        len(np.unique(np.concatenate([pair[k].stamps for pair in daily]))) for k in (0, 1)
    )
    return [series for _, series in daily] if before > 1.2 * after else None


def trading_dates(stamps: Integers) -> Integers | None:
    """The midnight of each stamp's trading day; None unless each day has one stamp at most.

    In UTC, a Monday in Tokyo begins on Sunday. So the day is the one that avoids weekends.
    """
    shifts = (0, DAY // 2, -DAY // 2) if (stamps % DAY).any() else (0,)
    shifted = [(stamps + shift) // DAY for shift in shifts]
    distinct = [days for days in shifted if (np.diff(days) > 0).all()]
    if not distinct or (len(stamps) > 1 and np.median(np.diff(stamps)) < 0.8 * DAY):
        return None
    weekends = np.array([((days + 3) % 7 >= 5).sum() for days in distinct])
    clearly = len(stamps) >= 5 and 4 * weekends.min() < weekends[0]  # some markets never close
    return distinct[int(weekends.argmin()) if clearly else 0] * DAY


def align(every: list[Series]) -> list[Series]:
    """The series on the stamps of them all. A row's line is the first that it draws on."""
    first = every[0]
    if all(np.array_equal(series.stamps, first.stamps) for series in every):
        return every
    stamps = np.unique(np.concatenate([series.stamps for series in every]))
    check_shape(len(stamps), len(every))
    lines = np.full(len(stamps), np.iinfo(np.int64).max)
    aligned = []
    for series in every:
        rows = np.searchsorted(stamps, series.stamps)
        lines[rows] = np.minimum(lines[rows], series.lines)
        own = {name: getattr(series, name) for name in ("values", "bars", "realized")}
        wide: dict[str, Any] = {
            name: spread(each, rows, len(stamps)) for name, each in own.items() if each is not None
        }
        aligned.append(replace(series, lines=lines, stamps=stamps, **wide))
    return aligned


def spread(values: Floats, rows: Integers, count: int) -> Floats:
    """`count` rows, of which `rows` have the values and the rest are gaps."""
    wide = np.full((count, *values.shape[1:]), np.nan)
    wide[rows] = values
    return wide
