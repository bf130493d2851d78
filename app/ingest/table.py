"""What the reader returns."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from tempervol.ingest.options import Input, Unit
from tempervol.ingest.report import ReadWarning, Report

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

SECOND = 1_000_000  # times are counted in microseconds
DAY = 86_400 * SECOND


@dataclass(frozen=True, eq=False)
class Table:
    """A file as understood, oldest row first, before any turning into returns.

    Attributes:
        times: ISO 8601 and strictly increasing; None if the file has no times. Dates if every
            time is a midnight; otherwise in UTC with a Z if the zone is known, else as written.
        columns: The chosen columns by name, NaN where missing.
        lines: Each row's line in the file, from 1; the earliest, if it draws on several.
        input: What the values are: prices, if any of them are.
        unit: The unit of returns; absolute for levels, and None for prices.
        unit_guessed: Whether only the size of the returns told their unit.
        available: Every name that the `column` option can pick.
        stamps: The times, in microseconds since 1970.
        levels: The columns that hold levels, such as yields.
        bars: For each column of prices that has them, the open, high and low, shaped (rows, 3)
            and adjusted as the close is.
        realized: For each column that has one, the realized variance, as it was written.
        offsets: What each row's own clock was ahead of UTC, in microseconds, if that is known.
        return_type: "log" or "simple", if the file tells which its returns are.
        accepted: The rows whose faults were accepted as right.
    """

    times: list[str] | None
    columns: dict[str, Floats]
    lines: Integers
    input: Input
    unit: Unit | None
    unit_guessed: bool
    available: list[str]
    report: Report
    stamps: Integers | None = None
    levels: tuple[str, ...] = ()
    bars: dict[str, Floats] = field(default_factory=dict)
    realized: dict[str, Floats] = field(default_factory=dict)
    offsets: Integers | None = None
    return_type: str | None = None
    accepted: tuple[int, ...] = ()

    @property
    def warnings(self) -> list[ReadWarning]:
        return self.report.warnings

    def input_of(self, name: str) -> Input:
        return "levels" if name in self.levels else self.input

    def local_time(self, row: int) -> str | None:
        """A row's time on its own clock, with the offset from UTC."""
        if self.times is None or self.offsets is None or not self.offsets[row]:
            return self.times[row] if self.times else None
        zone = timezone(timedelta(minutes=int(self.offsets[row]) // (60 * SECOND)))
        try:
            return datetime.fromisoformat(self.times[row]).astimezone(zone).isoformat()
        except (ValueError, OverflowError):  # beyond the year 9999
            return self.times[row]

    def __len__(self) -> int:
        return len(self.lines)
