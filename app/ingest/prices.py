"""Checks that only prices need: they are positive, and splits have been adjusted for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tempervol.ingest.errors import ReadError, quote
from tempervol.ingest.report import Report
from tempervol.ingest.series import Series

SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
SPLITS_LISTED = 5
JUMPS_EXAMINED = 1000
NEIGHBOURS = 30

# Spells a stamp for a message: " on 2020-04-20", or nothing if the file has no times.
When = Callable[[int], str]


def require_positive(series: Series, policy: str, when: When, report: Report) -> Series:
    bad = series.values <= 0
    if not bad.any():
        return series
    row = int(bad.argmax())
    line = int(series.lines[row])
    problem = f"{quote(series.name)} is {series.values[row]}{when(int(series.stamps[row]))}"
    if policy == "refuse":
        raise ReadError(
            f"{problem}, and a zero or negative price has no log return. Set "
            "`non_positive=missing` to treat such prices as gaps, "
            "or `input=returns` if these are returns.",
            line=line,
            option="non_positive",
        )
    report.warn(
        "non_positive_prices",
        f"Line {line}: {problem}. Zero and negative prices became gaps: {bad.sum()} in all.",
    )
    return replace(series, values=np.where(bad, np.nan, series.values))


def warn_of_splits(series: Series, when: When, report: Report) -> None:
    """Flag a lasting jump by a round ratio that dwarfs the moves around it."""
    rows = np.flatnonzero(~np.isnan(series.values))
    moves = np.diff(np.log(series.values[rows]))
    found = 0
    for jump in np.flatnonzero(np.abs(moves) > np.log(1.45))[:JUMPS_EXAMINED]:
        size = abs(moves[jump])
        ratio = SPLIT_RATIOS[np.abs(np.log(SPLIT_RATIOS) - size).argmin()]
        tolerance = 0.025 if ratio < 2 else 0.06 if ratio < 4 else 0.12
        around = np.r_[moves[max(0, jump - NEIGHBOURS) : jump], moves[jump + 1 :][:NEIGHBOURS]]
        usual = np.mean(np.abs(around[around != 0])) if around.any() else 0.0
        # A bad tick is undone at once, and a crash has wild days beside it.
        alone = (np.abs(moves[max(0, jump - 1) : jump + 2]) > size / 4).sum() == 1
        if abs(size - np.log(ratio)) > tolerance or size < 8 * usual or not alone:
            continue
        before, after = rows[jump], rows[jump + 1]
        new, old = (3, 2) if ratio < 2 else (int(ratio), 1)
        kind = f"{new}-for-{old}" if moves[jump] < 0 else f"{old}-for-{new} reverse"
        report.warn(
            "possible_split",
            f"Line {series.lines[after]}: {quote(series.name)} goes from "
            f"{series.values[before]:g} to {series.values[after]:g}"
            f"{when(int(series.stamps[after]))}, like an unadjusted {kind} split. "
            "If it was one, use adjusted prices.",
        )
        found += 1
        if found == SPLITS_LISTED:
            return
