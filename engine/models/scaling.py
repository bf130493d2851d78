"""The observed parts of one series' volatility, which are divided out before it is sampled."""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from tempervol.engine.arrays import Array, Floats
from tempervol.engine.data.data import Data
from tempervol.engine.kernels.baseline import Rule, follow
from tempervol.engine.kernels.seasonality import follow_pattern

# Each member of an ensemble asks twice for each row, so answers are kept for as long as the data.
_KNOWN: WeakKeyDictionary[Data, dict[Rule, "Scaling"]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scaling:
    roots: Floats  # of each row: its time of day's, times the baseline's
    notes: dict[str, Array]  # what forecasts need of them

    @classmethod
    def of(cls, data: Data, rule: Rule) -> Self:
        known = _KNOWN.setdefault(data, {})
        if rule not in known:
            known[rule] = cls._worked_out(data, rule)
        return known[rule]

    @classmethod
    def _worked_out(cls, data: Data, rule: Rule) -> Self:
        if rule.power:
            daily = cls.of(data, Rule())
            measures = None if data.measures is None else data.measures / daily.roots**2
            levels, state = follow(rule, data.values / daily.roots, measures)
            notes = {**daily.notes, "baseline": np.array([levels[-1], *state[1:]])}
            return cls(daily.roots * levels[:-1], notes)
        if data.clock is None:
            return cls(np.ones(len(data)), {})
        roots, pattern = follow_pattern(data.values, data.clock)
        return cls(roots, {"pattern_minutes": pattern.minutes, "pattern_state": pattern.state})
