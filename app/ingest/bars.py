"""Bars: open, high, low and close, known by the way they bound one another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from tempervol.ingest.table import Floats

_BESIDE = 4  # columns on each side of the high and the low
_ROWS_TO_TELL, _ROWS_TO_BE_SURE = 8, 40
_WIDEST_RANGE = 8.0  # in usual moves


@dataclass(frozen=True)
class Bar:
    """Places among the columns. `close` is None if nothing tells which of `inside` it is."""

    high: int
    low: int
    inside: tuple[int, ...]
    open: int | None
    close: int | None


def find_bars(
    values: Floats, hints: Sequence[str | None], newest_first: Callable[[], bool]
) -> list[Bar]:
    """`values` is shaped (columns, rows). `hints` has the part that each name suggests, if any."""
    found = []
    for gap in (1, 2):
        for left in range(len(values) - gap):
            for high, low in permutations((left, left + gap)):
                inside = _inside(values, high, low)
                named = (hints[high], hints[low]) == ("high", "low")
                if inside and (named or (gap == 1 and _is_bar(values, high, low, inside))):
                    found.append((not named, -len(inside), high, low, inside))
    taken: set[int] = set()
    bars, unnamed = [], all(each[0] for each in found)
    for *_, high, low, inside in sorted(found):
        if taken.isdisjoint((high, low, *inside)):
            taken |= {high, low, *inside}
            bars.append(
                Bar(high, low, inside, *_ends(values, high, low, inside, hints, newest_first))
            )
    if not bars or not unnamed or values.shape[1] >= _ROWS_TO_BE_SURE:
        return bars
    if not _stands_alone(values, bars):
        return []
    told = values.shape[1] >= _ROWS_TO_TELL
    return [bar if told and len(bar.inside) > 1 else replace(bar, close=None) for bar in bars]


def adjusted(bars: Floats, close: Floats, raw_close: Floats) -> Floats | None:
    """Open, high and low, shaped (rows, 3), scaled as the close was. None if they do not fit it."""
    with np.errstate(all="ignore"):
        factors = np.where(close == raw_close, 1.0, close / raw_close)
        scaled = bars * factors[:, None]
        scaled[~(np.isfinite(scaled) & (scaled > 0))] = np.nan
        whole = ~np.isnan(scaled[:, 1] + scaled[:, 2])
        fits = (scaled[:, 2] <= close * 1.0001) & (close <= scaled[:, 1] * 1.0001)
    return scaled if fits.sum() > 0.9 * whole.sum() else None


def _inside(values: Floats, high: int, low: int) -> tuple[int, ...]:
    rows = (values[low] > 0) & (values[high] > 0)
    top, bottom = values[high, rows], values[low, rows]
    if not (top > bottom).any() or (top >= bottom).mean() < 0.95:
        return ()
    near = range(max(min(high, low) - _BESIDE, 0), min(max(high, low) + _BESIDE + 1, len(values)))

    def lies_between(own: Floats) -> bool:
        known = (own > 0).sum()
        return bool(2 * known > len(own) and ((bottom <= own) & (own <= top)).sum() > 0.95 * known)

    return tuple(p for p in near if p not in (high, low) and lies_between(values[p, rows]))


def _is_bar(values: Floats, high: int, low: int, inside: tuple[int, ...]) -> bool:
    """One price can lie between two others, but its distance from them then wanders slowly.

    In a bar that distance is about a day's move, and is drawn anew each day.
    """
    bar = values[[high, low, *inside]]
    bar = np.log(bar[:, (bar > 0).all(axis=0)])
    if bar.shape[1] < _ROWS_TO_TELL:
        return bar.shape[1] > 2 and len(inside) > 1 and bool((bar[0] - bar[1] < 0.1).all())
    usual = np.abs(np.diff(bar[2:])).mean()
    distances = np.concatenate((bar[0] - bar[2:], bar[2:] - bar[1]))
    spread = distances.var(axis=1).mean()
    anew = (np.diff(distances) ** 2).mean() > spread or spread < (0.1 * usual) ** 2
    return bool(anew and np.median(bar[0] - bar[1]) <= _WIDEST_RANGE * usual)


def _stands_alone(values: Floats, bars: list[Bar]) -> bool:
    """Among many like prices, a few rows of some can pass for a bar by chance."""
    members = {place for bar in bars for place in (bar.high, bar.low, *bar.inside)}
    typical = np.nanmedian(values[bars[0].high])
    alike = (np.abs(values / typical - 1) < 0.3).mean(axis=1) > 0.5
    return bool(alike.sum() - len(members) <= len(members) / 2)


def _ends(
    values: Floats,
    high: int,
    low: int,
    inside: tuple[int, ...],
    hints: Sequence[str | None],
    newest_first: Callable[[], bool],
) -> tuple[int | None, int | None]:
    """The open and the close: by their names, then as an open is near the last close, or custom."""
    opens, closes = ([p for p in inside if hints[p] == part] for part in ("open", "close"))
    rest = [place for place in inside if place not in opens]
    if len(closes) == 1 or len(rest) == 1:
        return next(iter(opens), None), (closes or rest)[0]
    ordered = np.where(values > 0, values, np.nan)[:, :: -1 if newest_first() else 1]
    gaps = {
        (first, last): np.nanmean(
            np.minimum(np.abs(np.log(ordered[first, 1:] / ordered[last, :-1])), 0.05)
        )
        for first, last in permutations(inside, 2)
        if last in rest and (values[[first, last]] > 0).all(axis=0).sum() > 1
    }
    if gaps:
        best = min(gaps, key=gaps.__getitem__)
        if gaps[best] < 0.7 * gaps.get(best[::-1], np.inf):
            return best
    around = (min(high, low) - 1, max(high, low) + 1)
    if set(around) <= set(inside) and len(inside) == 2:
        return around
    return (inside[0], inside[1]) if len(inside) == 2 else (None, None)
