"""Decides which returns the model learns from.

The likelihood of a zero grows without bound as the variance falls, so stale quotes would drag
the volatility to nothing. A row is stale, and is treated as missing, if

- it repeats both of the two values before it; or
- it is zero, and 3 of the 50 values before it are zero too, or all of them are.

Any other zero is a move too small to be quoted: it counts as 1% of the last move. The rule looks
back only, so batch and sequential runs see the same data.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Indices

ZERO = 1e-5  # percent; anything smaller is rounding noise in an unchanged price
_LOOKBACK, _TOO_MANY_ZEROS = 50, 3
_SHARE_OF_LAST_MOVE = 0.01


def screen(returns: Floats) -> Floats:
    """Returns in percent as the model takes them: NaN if missing or stale, and never zero."""
    present = ~np.isnan(returns)
    zero = np.abs(returns[present]) < ZERO
    values = np.where(zero, 0.0, returns[present])
    places = np.arange(len(values))

    repeats = np.zeros(len(values), bool)
    repeats[2:] = (values[2:] == values[1:-1]) & (values[2:] == values[:-2])
    zeros_before: Indices = np.cumsum(zero) - zero
    lately: Indices = zeros_before - zeros_before[np.maximum(places - _LOOKBACK, 0)]
    last_move = np.maximum.accumulate(np.where(zero, -1, places))

    stale = repeats | (zero & ((lately >= _TOO_MANY_ZEROS) | (last_move < 0)))
    values = np.where(zero, _SHARE_OF_LAST_MOVE * values[last_move], values)
    screened = returns.copy()
    screened[present] = np.where(stale, np.nan, values)
    return screened
