"""Decides which returns the model learns from.

The likelihood of a zero grows without bound as the variance falls, so stale quotes would drag
the volatility to nothing. A row is stale, and is treated as missing, if

- it repeats both of the two values before it; or
- it is zero, and 3 of the 50 values before it are zero too, or all of them are.

Any other zero is a move too small to be quoted: it counts as 1% of the last move. The rule looks
back only, so batch and sequential runs see the same data.
"""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Flags, Floats

ZERO = 1e-5  # percent; anything smaller is rounding noise in an unchanged price
_LOOKBACK, _TOO_MANY_ZEROS = 50, 3
_SHARE_OF_LAST_MOVE = 0.01


@dataclass(frozen=True)
class Screened:
    informative: Flags
    stale: Flags
    squares: Floats  # 0 where the row is not informative


def screen(returns: Floats) -> Screened:
    """Screen returns in percent, with NaN for a missing one."""
    present = ~np.isnan(returns)
    zero = np.abs(returns[present]) < ZERO
    values = np.where(zero, 0.0, returns[present])
    places = np.arange(len(values))

    repeats = np.zeros(len(values), bool)
    repeats[2:] = (values[2:] == values[1:-1]) & (values[2:] == values[:-2])
    zeros_before = np.cumsum(zero) - zero
    lately = zeros_before - zeros_before[np.maximum(places - _LOOKBACK, 0)]
    last_move = np.maximum.accumulate(np.where(zero, -1, places))

    stale = np.zeros(len(returns), bool)
    stale[present] = repeats | (zero & ((lately >= _TOO_MANY_ZEROS) | (last_move < 0)))
    squares = np.zeros(len(returns))
    squares[present] = np.where(zero, _SHARE_OF_LAST_MOVE * values[last_move], values) ** 2
    return Screened(present & ~stale, stale, np.where(stale, 0.0, squares))
