"""The observed parts of one series' volatility, which are divided out before it is sampled."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tempervol.engine.arrays import Array, Floats
from tempervol.engine.data.data import Data
from tempervol.engine.kernels.baseline import Rule, follow
from tempervol.engine.kernels.seasonality import follow_pattern

# Each member of an ensemble asks twice for each row, so answers are kept for as long as the data.
_PATTERNS: WeakKeyDictionary[Data, "Scaling"] = WeakKeyDictionary()
_BASELINES: WeakKeyDictionary[Data, dict[Rule, tuple[Floats, Floats]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scaling:
    roots: Floats  # of each row: its time of day's, times the baseline's
    notes: dict[str, Array]  # what forecasts need of them

    @classmethod
    def of(cls, data: Data, rule: Rule) -> "Scaling":
        daily = _pattern(data)
        if not rule.power:
            return daily
        roots, states = _baseline(data.whole or data, rule)  # no row depends on a later one
        now = np.append(roots[len(data)], states[len(data)])
        return cls(daily.roots * roots[: len(data)], {**daily.notes, "baseline": now})


def _pattern(data: Data) -> Scaling:
    if data.clock is None:
        return Scaling(np.ones(len(data)), {})
    if data not in _PATTERNS:
        roots, pattern = follow_pattern(data.values, data.clock)
        notes = {"pattern_minutes": pattern.minutes, "pattern_state": pattern.state}
        _PATTERNS[data] = Scaling(roots, notes)
    return _PATTERNS[data]


def _baseline(data: Data, rule: Rule) -> tuple[Floats, Floats]:
    known = _BASELINES.setdefault(data, {})
    if rule not in known:
        daily = _pattern(data).roots
        measures = None if data.measures is None else data.measures / daily**2
        known[rule] = follow(rule, data.values / daily, measures)
    return known[rule]
