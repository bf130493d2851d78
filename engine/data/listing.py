"""Which series of a panel are in its default portfolios."""

import numpy as np

from tempervol.engine.arrays import Array, Flags

_ROWS_TO_JOIN, _ROWS_TO_LEAVE = 10, 20


def active_among(counts: Array, idle: Array) -> Flags:
    """From each series' count of returns, and of rows with others' returns since its last."""
    current = (counts > 0) & (idle < _ROWS_TO_LEAVE)
    return np.asarray(current & (counts >= min(_ROWS_TO_JOIN, counts[current].max(initial=0) // 2)))


def active_in(informative: Flags) -> Flags:
    """`informative` is shaped (rows, series)."""
    latest = informative[informative.any(axis=1)][-_ROWS_TO_LEAVE:]
    return active_among(informative.sum(axis=0), np.where(latest.any(axis=0), 0, _ROWS_TO_LEAVE))
