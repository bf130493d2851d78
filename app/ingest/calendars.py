"""Telling dates that are written as numbers, and counters, from values, whatever their names."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import pairwise

import polars as pl

_LOOKED_AT, _FEWEST = 60, 4
_DAYS_IN_A_STEP = {1, 2, 3, 4, 7, *range(28, 34), *range(89, 94), 365, 366}
# Where the year, month and day stand among so many digits.
_PACKINGS = {
    4: ["yyyy"],
    6: ["yyyymm", "yymmdd", "ddmmyy", "mmddyy"],
    8: ["yyyymmdd", "ddmmyyyy", "mmddyyyy"],
}

is_whole = re.compile(r"\d{1,19}$", re.ASCII).match


def first_distinct(cells: pl.Series) -> list[str]:
    """In a long layout, a time can be repeated for hundreds of rows."""
    return cells.head(50_000).drop_nulls().unique(maintain_order=True).head(_LOOKED_AT).to_list()


def runs_like_times(cells: Sequence[str]) -> bool:
    """Whether distinct whole numbers step through a calendar, under some way of writing it."""
    if len(cells) < _FEWEST or not all(map(is_whole, cells)):
        return False
    numbers = [int(cell) for cell in cells]
    if all(_is_epoch(number) for number in numbers) or len(cells[0]) in (12, 14):
        steps = Counter(later - earlier for earlier, later in pairwise(numbers))
        step, count = steps.most_common(1)[0]
        return count >= max(2, 0.3 * len(cells)) and _mostly_steps(numbers, lambda s: s * step > 0)
    return any(
        _mostly_steps(days[::way], _DAYS_IN_A_STEP.__contains__)
        for days in _as_days(cells, numbers)
        for way in (1, -1)
    )


def counts(cells: Sequence[str]) -> int:
    """1 if distinct cells count rows upwards, as 0, 1, 2 or obs1, obs2; -1 if down; or else 0."""
    found = [re.fullmatch(r"([^\d-]*)(\d{1,9}(?:\.\d+)?)", cell) for cell in cells]
    if len(found) < 2 or not all(found) or len({match[1] for match in found if match}) > 1:
        return 0
    numbers = [float(match[2]) for match in found if match]
    steps = {round(later - earlier, 6) for earlier, later in pairwise(numbers)}
    if steps in ({1}, {-1}) and (steps == {-1} or numbers[0] < 1000):
        return int(*steps)
    return int(numbers[0] <= 1 and min(steps) > 0)


def is_steady(cells: Sequence[str]) -> bool:
    """Whether numbers run one way in steps of one usual size, as no price does."""
    numbers = pl.Series(cells, dtype=pl.String).cast(pl.Float64, strict=False)
    if len(numbers) < 10 or numbers.has_nulls() or not numbers.is_finite().all():
        return False
    steps = numbers.diff().drop_nulls().to_numpy()
    usual = sorted(steps)[len(steps) // 2]
    return bool((steps * usual > 0).all() and (abs(steps / usual - 1) < 0.05).mean() >= 0.6)


def _is_epoch(number: int) -> bool:
    return any(1e8 < number / 1000**power < 4e9 for power in range(4))


def _mostly_steps(numbers: Sequence[int], usual: Callable[[int], bool]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return sum(map(usual, steps)) >= 0.85 * len(steps)


def _as_days(cells: Sequence[str], numbers: list[int]) -> Iterator[list[int]]:
    if all(20_000 < number < 60_000 for number in numbers):
        yield numbers
    width = max(map(len, cells))
    for packing in _PACKINGS.get(width + width % 2, ()):
        try:
            yield [_unpacked(cell.zfill(len(packing)), packing) for cell in cells]
        except ValueError:
            continue


def _unpacked(cell: str, packing: str) -> int:
    year, month, day = (
        int("".join(d for d, mark in zip(cell, packing, strict=True) if mark == letter) or 1)
        for letter in "ymd"
    )
    if packing.count("y") == 4 and not 1600 <= year < 2200:
        raise ValueError(year)
    return date(year if year > 99 else 2000 + year, month, day).toordinal()
