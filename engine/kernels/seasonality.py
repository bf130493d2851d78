"""The pattern of volatility by time of day, learned from the earlier bars alone.

Each minute of the day has a root that scales its bar. A bar that follows a break has the root of
its kind of break instead. At the end of each day, every bar's size over that day's usual size is
averaged into its minute, and the minutes are smoothed over their neighbours.

A session that opens exactly an hour off the last has had its clock changed, as when a market's
bars are stamped in UTC. The minutes are then shifted to match.
"""

from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.compiler import inline, kernel

DAY = 1440  # minutes
_LONG_BREAK = 4 * 3600  # seconds; a shorter one is a lunch, or some bars that are missing
_FIRST_ROOTS = 1.0, 1.5, 4.0  # of no break, a short one and a long one
_DAYS_REMEMBERED, _DAYS_TO_TRUST_A_MINUTE = 120.0, 30.0
_BANDWIDTH = 10.0  # minutes
_LARGEST_SIZE = 6.0  # of a bar, in units of its root
_ROOT, _MEAN, _COUNT, _BREAK_SHARE, _FOLLOWED, _BREAK_KIND, _BREAK_TO = range(7)


class Pattern(NamedTuple):
    """All that the next bars' roots depend on."""

    minutes: Floats  # those seen: the minute, its root, and its usual next kind of break and minute
    state: Floats  # the last clock, a bar's length, the shift, the last minute, the breaks' roots

    def ahead(self, horizon: int, clock: int | None = None) -> Floats:
        """The roots of the usual next bars, or of those from one at this clock."""
        last, length, shift, minute, *by_break = self.state.tolist()
        known = {row[0]: row[1:] for row in self.minutes.tolist()}
        roots, step = np.ones(horizon), max(length // 60, 1)
        for place in range(horizon if last >= 0 else 0):
            _, kind, opening = known.get(minute, _UNSEEN)
            minute = opening if kind else (minute + step) % DAY
            if clock is not None and not place:
                kind, minute = kind_of(clock - last, length), (clock // 60 - shift) % DAY
                minute = opening if kind == 2 and abs(minute - opening) == 60 else minute
            roots[place] = by_break[int(kind) - 1] if kind else known.get(minute, _UNSEEN)[0]
        return roots


_UNSEEN = 1.0, 0.0, -DAY


def follow_pattern(values: Floats, clock: Indices) -> tuple[Floats, Pattern]:
    """Each row's root as it was known before that row, and the pattern after the last."""
    roots, table, state = np.ones(len(values)), np.zeros((7, DAY)), np.zeros(6)
    table[_ROOT] = 1
    minutes, breaks = np.empty(len(values), np.intp), np.array([_FIRST_ROOTS, [2.0] * 3])
    _follow(values, clock, roots, minutes, table, breaks, state)
    seen = np.flatnonzero(table[_COUNT] + table[_FOLLOWED])
    kinds = table[_BREAK_KIND] * (table[_BREAK_SHARE] > 0.5)
    rows = seen, table[_ROOT, seen], kinds[seen], table[_BREAK_TO, seen]
    return roots, Pattern(np.column_stack(rows), state)


def kind_of(gap: float, length: float) -> int:
    """Of the break before a bar: none (0), short (1) or long (2)."""
    if length == 0 or gap <= 2.5 * length:
        return 0
    return 1 if gap < _LONG_BREAK else 2


_kind_of = inline(kind_of)


@kernel
def _follow(
    values: Floats,
    clock: Indices,
    roots: Floats,
    minutes: Indices,
    table: Floats,
    breaks: Floats,
    state: Floats,
) -> None:
    """`breaks` has each kind's root and count. `minutes` are -1 for bars after a break."""
    length, votes, shift, opening, minute, first, usual = 0, 0, 0, -DAY, -1, 0, 0.0
    for t in range(len(values)):
        gap, before = clock[t] - clock[t - 1] if t else 0, minute
        kind, minute = _kind_of(gap, length), (clock[t] // 60 - shift) % DAY
        if kind == 2:
            if abs(minute - opening) == 60:
                shift, minute = shift + minute - opening, opening
            opening = minute
        roots[t], minutes[t] = (breaks[0, kind], -1) if kind else (table[_ROOT, minute], minute)
        if t:
            table[_FOLLOWED, before] += 1
            rate = max(1 / table[_FOLLOWED, before], 0.1)
            table[_BREAK_SHARE, before] += rate * ((kind > 0) - table[_BREAK_SHARE, before])
            if kind:
                table[_BREAK_KIND, before], table[_BREAK_TO, before] = kind, minute
            if gap > 0:  # the commonest gap, by Boyer and Moore's vote
                length = length if votes else gap
                votes += 1 if gap == length else -1
        if kind == 2 or minute < before:
            usual = _end_day(values[first:t], minutes[first:t], usual, length, table)
            first = t
        if kind and values[t] and usual:
            breaks[1, kind] = min(breaks[1, kind] + 1, _DAYS_REMEMBERED)
            size = min(abs(values[t]) / usual, _LARGEST_SIZE * breaks[0, kind])
            breaks[0, kind] += (size - breaks[0, kind]) / breaks[1, kind]
    state[0], state[1], state[2] = clock[-1] if len(clock) else -1, length, shift
    state[3], state[4], state[5] = minute, breaks[0, 1], breaks[0, 2]


@inline
def _end_day(values: Floats, minutes: Indices, usual: float, length: int, table: Floats) -> float:
    """Learn from a day's bars. Returns its usual size, which leans a little on the last day's."""
    total, count = 3 * usual, 3.0 * (usual > 0)
    for t, minute in enumerate(minutes):
        if minute >= 0 and values[t]:
            total, count = total + abs(values[t]) / table[_ROOT, minute], count + 1
    if not count:
        return usual
    for t, minute in enumerate(minutes):
        if minute >= 0 and values[t]:
            size = min(abs(values[t]) * count / total, _LARGEST_SIZE * table[_ROOT, minute])
            table[_COUNT, minute] = min(table[_COUNT, minute] + 1, _DAYS_REMEMBERED)
            table[_MEAN, minute] += (size - table[_MEAN, minute]) / table[_COUNT, minute]
    _smooth(max(length // 60, 1), table)
    return total / count


@inline
def _smooth(step: int, table: Floats) -> None:
    """Set the roots from the means, so that they average 1."""
    width = max(_BANDWIDTH, step / 2)
    reach, total, count = int(2.5 * width / step), 0.0, 0.0
    for minute in range(DAY):
        days = table[_COUNT, minute]
        if days:
            near, weights = 2.0, 2.0  # as if two days had shown no pattern
            for offset in range(-reach * step, reach * step + 1, step):
                other = (minute + offset) % DAY
                weight = table[_COUNT, other] * (1 - (offset / (2.6 * width)) ** 2) ** 3
                near, weights = near + weight * table[_MEAN, other], weights + weight
            trust = days / (days + _DAYS_TO_TRUST_A_MINUTE)
            table[_ROOT, minute] = trust * table[_MEAN, minute] + (1 - trust) * near / weights
            total, count = total + days * table[_ROOT, minute], count + days
    for minute in range(DAY):
        if table[_COUNT, minute]:
            table[_ROOT, minute] *= count / total
