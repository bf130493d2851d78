"""Tests of the portfolios that show a panel's wrong volatility or correlation.

Equal weights can pass while every hedge is wrong. So each series, the minimum-variance portfolio
and the closest pairs are tested too, on their breaches and on the size of their v. No model is
exact, and a long record would reject them all, so each test allows a margin.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.evaluation.records import ScoredRow
from tempervol.engine.evaluation.warnings import RECENT_ROWS

FEWEST_ROWS = 60
_MORE_BREACHES, _OTHER_SIZE = 1.5, 1.1  # the margins, as factors
_CLUSTERING = 1.5  # how much more the mean of v squared varies than with independent rows
_LARGEST_V = 4.0  # so that one bad quote does not settle the size


@dataclass(frozen=True)
class Probe:
    """How one portfolio fared. `p_value` allows for the number of tests, and of its kind."""

    name: str
    rows: int
    breaches: int
    expected: float
    size: float  # the root mean square of v: above 1 if the risk was understated
    understated: bool
    p_value: float


class Probes:
    """Collects the v of each such portfolio from a panel's scored rows."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._stale = names, deque[list[str]](maxlen=RECENT_ROWS)
        self._series, self._least, self._pairs = (
            defaultdict[str, list[float]](list) for _ in range(3)
        )

    @classmethod
    def of(cls, rows: Iterable[ScoredRow], names: Sequence[str]) -> Self:
        probes = cls(names)
        for row in rows:
            probes.note(row)
        return probes

    def note(self, row: ScoredRow) -> None:
        _, result, summary = row
        if not (series := result.get("series")):
            return
        self._stale.append([name for name, own in series.items() if own.get("stale")])
        for name, own in series.items():
            if own.get("v") is not None and own.get("volatility") is not None:
                self._series[name].append(own["v"])
        if summary and "min_variance" in summary:
            self._least["the minimum-variance portfolio"].append(summary["min_variance"]["v"])
            for first, second, v in summary["pairs"]:
                self._pairs[f"{self._names[first]} against {self._names[second]}"].append(v)

    @property
    def stale_share(self) -> float:
        """Of the recent rows, in the series with the most stale ones."""
        counts = Counter(name for row in self._stale for name in row)
        return max(counts.values(), default=0) / max(len(self._stale), 1)

    def series(self) -> list[Probe]:
        """The worst first, as for the other kinds."""
        return _tested(self._series, both_sides=False)

    def min_variance(self) -> list[Probe]:
        return _tested(self._least, both_sides=False)

    def pairs(self) -> list[Probe]:
        """Each row tests those that had moved most closely before it, held at equal risk."""
        return _tested(self._pairs, both_sides=True)


def _tested(scores: dict[str, list[float]], *, both_sides: bool) -> list[Probe]:
    found = sorted(_each(scores, both_sides), key=lambda probe: probe.p_value)
    return [replace(each, p_value=min(each.p_value * len(found), 1.0)) for each in found]


def _each(scores: dict[str, list[float]], both_sides: bool) -> Iterator[Probe]:
    tail = 1 - SERVED_LEVEL
    chance = tail * (1 + both_sides)
    for name, listed in scores.items():
        if (rows := len(v := np.array(listed))) < FEWEST_ROWS:
            continue
        breaches = int(((-np.abs(v) if both_sides else v) < special.ndtri(tail)).sum())
        square, freedom = np.minimum(np.square(v), _LARGEST_V**2).mean(), rows / _CLUSTERING
        often = special.bdtrc(breaches - 1, rows, _MORE_BREACHES * chance)
        large = special.chdtrc(freedom, freedom * square / _OTHER_SIZE**2)
        small = special.chdtr(freedom, freedom * square * _OTHER_SIZE**2)
        understated, p_value = bool(min(often, large) < small), 3 * float(min(often, large, small))
        yield Probe(name, rows, breaches, chance * rows, math.sqrt(square), understated, p_value)
