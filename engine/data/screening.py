"""Decides which returns the model learns from.

The likelihood of a zero grows without bound as the variance falls, so stale quotes would drag
the volatility to nothing. A row is stale, and is treated as missing, if

- it repeats both of the two values before it; or
- it is zero, and 3 of the 50 values before it are zero too, or all of them are.

In a panel, a series that has been a multiple of an earlier one for five rows is set aside too: its
own variance would otherwise be driven to zero.

Any other zero is a move too small to be quoted: it counts as 1% of the last move. The rule looks
back only, so batch and sequential runs see the same data.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.stale_quotes import ZERO as ZERO
from tempervol.engine.kernels.stale_quotes import set_stale_aside

LOOKBACK = 50
_MIX = np.sqrt([2.0, 3.0, 5.0, 7.0])  # sums up four returns so that unlike ones seldom agree


def screen(returns: Floats) -> Floats:
    """Returns in percent as the model takes them: NaN if missing or stale, and never zero."""
    screened = np.array(returns, float)
    set_stale_aside(screened, np.zeros(LOOKBACK, np.intp))
    return screened


def twins(returns: Floats) -> Indices:
    """For each row and series of a panel, the earlier series that it is copying, or else -1."""
    partners, span = np.full(returns.shape, -1), len(_MIX)
    if len(returns) <= span:
        return partners
    lagged = [returns[lag : len(returns) - span + lag + 1] for lag in range(span)]
    sizes = np.sum(np.abs(lagged), axis=0)
    moving = (np.abs(lagged) >= ZERO).sum(axis=0) >= span - 1
    signatures = np.abs(np.tensordot(_MIX, lagged, 1)) / np.where(moving, sizes, np.nan)
    order = np.argsort(signatures, axis=1, kind="stable")
    rows, places = np.nonzero(np.diff(np.take_along_axis(signatures, order, 1), axis=1) < 1e-6)
    pairs = np.array([order[rows, places], order[rows, places + 1]])
    partners[rows + span - 1, pairs.max(axis=0)] = pairs.min(axis=0)
    partners[1:][partners[1:] != partners[:-1]] = -1
    return partners
