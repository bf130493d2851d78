"""The observed parts of one series' volatility, which are divided out before it is sampled."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Array, Floats
from tempervol.engine.data.data import Data
from tempervol.engine.kernels.baseline import Baseline, Rule, follow
from tempervol.engine.kernels.seasonality import Pattern, follow_pattern


@dataclass(frozen=True)
class Scaling:
    """No row's depends on a later one, so that of some data serves for any of its first rows."""

    roots: Floats  # of each row: its time of day's, times the baseline's
    track: Floats | None = None  # of a baseline, as from `follow`: its last rows, at least

    @classmethod
    def of(cls, data: Data, rule: Rule) -> "Scaling":
        whole = data.whole or data
        if rule not in whole.memo:
            whole.memo[rule] = _scaling(whole, rule)
        return whole.memo[rule]  # type: ignore[no-any-return]

    def notes(self, data: Data) -> dict[str, Array]:
        """What forecasts need of it, after these first rows."""
        notes = {}
        if self.track is not None:
            notes["baseline"] = self.state(len(data))[: len(Baseline._fields)].copy()
        if data.clock is not None:
            notes["pattern_minutes"], notes["pattern_state"] = _pattern(data, data.clock)[1]
        return notes

    def state(self, rows: int) -> Floats:
        assert self.track is not None
        return self.track[rows - len(self.roots) - 1]  # type: ignore[no-any-return]


def _scaling(data: Data, rule: Rule) -> Scaling:
    """A baseline goes on from where it stood in the data that this follows, if that is known."""
    daily = np.ones(len(data)) if data.clock is None else _pattern(data, data.clock)[0]
    if not rule.power:
        return Scaling(daily)
    known, memo = data.inherited or (0, {})
    earlier = memo.get(rule)
    new = slice(known if earlier else 0, None)
    measures = None if data.measures is None else data.measures[new] / daily[new] ** 2
    start = (earlier.state(known),) if earlier else ()
    track = follow(rule, data.values[new] / daily[new], measures, *start)
    roots = daily[new] * track[:-1, 0]
    return Scaling(np.concatenate((earlier.roots[:known], roots)) if earlier else roots, track)


def _pattern(data: Data, clock: Array) -> tuple[Floats, Pattern]:
    if Pattern not in data.memo:
        data.memo[Pattern] = follow_pattern(data.values, clock)
    return data.memo[Pattern]  # type: ignore[no-any-return]
