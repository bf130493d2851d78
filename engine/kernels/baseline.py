"""A baseline for the variance that follows past returns, or measurements: an observed component.

Moving averages of the returns' sizes make it up. It is 1 until 20 returns have set its scale.
"""

import math
from typing import NamedTuple

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.simd import Lanes

OPENING_RETURNS = 20
_LONG_RATE = 1 - 0.5 ** (1 / 500)
_TREND_RATE = 0.08
_TREND_PUSH = 12.0  # the size, in levels, that moves the trend most: a jump is no trend
_LARGEST_SIZE = 64.0  # with no knee, in units of the level: one jump must not set it for a year
MOST_BEND = 49.0  # so a quarter of any size counts: a huge shock may be a new regime
_FEWEST_MEASURED = 10  # to scale a measurement by
_WILDEST_MEASURED = 8.0  # times the level and the return's own size; beyond is a bad bar
_PACE_UNMEASURED = 0.25  # a return alone says much less than a measurement does
_START = np.array([1.0, 0, 0, 1, 1, 1, 0, 1, 0, 0, 0])


class Rule(NamedTuple):
    """The baseline's root is level ^ (power / exponent) exp(-trend weight * trend / 2).

    The level is a mix of a recent, a medium and a long-run average of |return| ^ exponent. The
    trend is an average of the same, signed, over the level.
    """

    rate: float = 0.0  # the weight of the newest return in the recent average
    asymmetry: float = 0.0  # there a fall counts 1 + this, and a rise 1 - this
    share: float = 0.0  # of the recent average in the level
    power: float = 0.0
    exponent: float = 2.0
    medium_rate: float = 0.0
    medium_share: float = 0.0
    trend_weight: float = 0.0
    knee: float = 0.0  # beyond about this many levels, a size grows as its root, down to a quarter
    measure_weight: float = 0.0  # of a measurement in a day's size. It needs an exponent of 1
    # In a forecast, the averages are drawn to the usual level, by these shares of the gap a step.
    fade: float = 0.0  # from above. Without it, the long-run average moves instead
    haste: float = 0.0  # added to that, for each usual level of excess
    lift: float = 0.0  # from below


class Averages(NamedTuple):
    """In units of the opening size. Each is a number, or lanes of them."""

    recent: Lanes
    long_run: Lanes
    medium: Lanes
    trend: Lanes


class Baseline(NamedTuple):
    """Where a rule stands after some returns."""

    rule: Rule = Rule()
    seen: float = 0.0  # returns
    opening: float = 1.0  # the mean size of the first returns, in percent
    recent: float = 1.0
    long_run: float = 1.0
    medium: float = 1.0
    trend: float = 0.0
    overall: float = 1.0  # the plain average of all the sizes


@inline
def level(rule: Rule, averages: Averages) -> Lanes:
    rest = 1 - rule.share - rule.medium_share
    return (
        rule.share * averages.recent
        + rest * averages.long_run
        + rule.medium_share * averages.medium
    )


@inline
def absorb(
    rule: Rule, count: float, averages: Averages, size: Lanes, signed: Lanes, pace: float
) -> Averages:
    """After the `count`-th return. `size` has been softened, and so has `signed`, the return's."""
    recent, long_run, medium, trend = averages
    push = signed / level(rule, averages)
    return Averages(
        recent + max(pace * rule.rate, 1 / count) * (size - rule.asymmetry * signed - recent),
        long_run + max(_LONG_RATE, 1 / count) * (size - long_run),
        medium + max(pace * rule.medium_rate, 1 / count) * (size - medium),
        trend + _TREND_RATE * (push / (1 + push * push / _TREND_PUSH**2) - trend),
    )


@inline
def softening(rule: Rule, ratio: Lanes, root: Lanes) -> Lanes:
    """What divides a size of `ratio` levels. `root` is that of its `bend`, held to MOST_BEND."""
    return 0.5 * (1 + root) if rule.knee else 1 + ratio / _LARGEST_SIZE


@inline
def bend(rule: Rule, ratio: Lanes) -> Lanes:
    return 1 + ratio * (2 / rule.knee if rule.knee else 0.0)


def follow(
    rule: Rule, values: Floats, measures: Floats | None = None, start: Floats = _START
) -> Floats:
    """A table with a row for the `start`, and one for after each value.

    Its columns are the baseline's root, its state as in `Baseline`, and what scales a measurement.
    Zeros are skipped. `measures` are of each row's variance, and NaN where there is none.
    """
    table = np.empty((len(values) + 1, len(start)))
    table[0] = start
    measured = np.sqrt(measures) if rule.measure_weight and measures is not None else values[:0]
    _follow(rule, values, measured, table)
    return table


@kernel
def _follow(rule: Rule, values: Floats, measured: Floats, table: Floats) -> None:
    state = table[0]
    count, opening, overall = state[1], state[2], state[7]
    averages = Averages(state[3], state[4], state[5], state[6])
    pairs, usual_size, usual_measure = state[8], state[9], state[10]  # over the rows that have both
    for t in range(len(values)):
        value = math.copysign(abs(values[t]) ** rule.exponent, values[t])
        count += value != 0
        opened, divisor = count > OPENING_RETURNS, 1.0
        has_measure = value != 0 and t < len(measured) and measured[t] > 0
        if value and opened:
            size, now, pace = abs(value) / opening, level(rule, averages), 1.0
            if rule.measure_weight:
                pace = _PACE_UNMEASURED
            if has_measure and pairs >= _FEWEST_MEASURED:
                by_measure = measured[t] * usual_size / (usual_measure * opening)
                has_measure = by_measure < _WILDEST_MEASURED * max(now, size)
                if has_measure:
                    size, pace = size + rule.measure_weight * (by_measure - size), 1.0
                    size = max(size, rule.asymmetry * abs(value) / opening)  # no average below 0
            divisor = softening(rule, size / now, math.sqrt(min(bend(rule, size / now), MOST_BEND)))
            signed = value / (opening * divisor)
            averages = absorb(rule, count, averages, size / divisor, signed, pace)
            overall += (size / divisor - overall) / count
        elif value:
            opening += abs(value) / OPENING_RETURNS
        if has_measure:
            pairs += 1
            usual_size += max(_LONG_RATE, 1 / pairs) * (abs(value) / divisor - usual_size)
            usual_measure += max(_LONG_RATE, 1 / pairs) * (measured[t] / divisor - usual_measure)
        tilt, state = math.exp(-0.5 * rule.trend_weight * averages.trend), table[t + 1]
        state[0] = level(rule, averages) ** (rule.power / rule.exponent) * tilt
        state[1], state[2], state[7] = count, opening, overall
        state[3], state[4], state[5], state[6] = averages
        state[8], state[9], state[10] = pairs, usual_size, usual_measure
