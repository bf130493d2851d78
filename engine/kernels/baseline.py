"""A baseline for the variance that follows past squared returns: a slow, observed component.

Two moving averages make it up. It is 1 until 20 returns have set its scale.
"""

from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.simd import Lanes

OPENING_RETURNS = 20
_LONG_RATE = 1 - 0.5 ** (1 / 500)
_LARGEST_SQUARE = 64.0  # in units of the current level: one jump must not set it for a year


class Rule(NamedTuple):
    """The baseline is (share * recent + (1 - share) * long-run average) ^ power."""

    rate: float = 0.0  # the weight of the newest return in the recent average
    asymmetry: float = 0.0  # there a fall counts 1 + this, and a rise 1 - this
    share: float = 0.0
    power: float = 0.0


class Baseline(NamedTuple):
    """Where a rule stands after some returns. The averages are in units of `opening`."""

    rule: Rule = Rule()
    seen: float = 0.0  # returns
    opening: float = 1.0  # the mean square of the first returns, in percent
    recent: float = 1.0
    long_run: float = 1.0


@inline
def level(rule: Rule, recent: Lanes, long_run: Lanes) -> Lanes:
    return rule.share * recent + (1 - rule.share) * long_run


@inline
def absorb(
    rule: Rule, count: float, recent: Lanes, long_run: Lanes, square: Lanes, sign: Lanes
) -> tuple[Lanes, Lanes]:
    """Both averages after the `count`-th return. It takes plain numbers too."""
    square = square / (1 + square / (_LARGEST_SQUARE * level(rule, recent, long_run)))
    recent = recent + max(rule.rate, 1 / count) * (square * (1 - rule.asymmetry * sign) - recent)
    return recent, long_run + max(_LONG_RATE, 1 / count) * (square - long_run)


def follow(rule: Rule, values: Floats) -> tuple[Floats, Baseline]:
    """The baseline's root for each row and the one after, and its state. Zeros are skipped."""
    levels = np.ones(len(values) + 1)
    state = _follow(rule, values, levels)
    return levels ** (rule.power / 2), Baseline(rule, *state)


@kernel
def _follow(rule: Rule, values: Floats, levels: Floats) -> tuple[float, float, float, float]:
    count, opening, recent, long_run = 0.0, 0.0, 1.0, 1.0
    for t, value in enumerate(values):
        count += value != 0
        if value and count <= OPENING_RETURNS:
            opening += value * value / OPENING_RETURNS
        elif value:
            square, sign = value * value / opening, np.sign(value)
            recent, long_run = absorb(rule, count, recent, long_run, square, sign)
        levels[t + 1] = level(rule, recent, long_run)
    return count, opening, recent, long_run
