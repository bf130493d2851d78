"""Today's positions over past returns, with no model: historical simulation and stressed ES.

`returns` are shaped (rows, the book's places), and a missing one is no move.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tempervol.engine.arrays import Floats
from tempervol.engine.data.positions import Book
from tempervol.engine.evaluation.statistics import BASEL_ROWS

STRESSED_LEVEL = 0.975
LONGEST_HORIZON = 25  # beyond it, a year has too few separate outcomes to speak of a tail


@dataclass(frozen=True)
class Historical:
    """Each is None if there are too few rows for it."""

    var: float | None = None
    es: float | None = None
    stressed_es: float | None = None
    stressed_rows: tuple[int, int] | None = None  # the first and the last, counted from 1


def simulate(book: Book, returns: Floats, level: float, horizon: int) -> Historical:
    """Over the latest 250 outcomes, and the worst run of 250. Those of several steps overlap."""
    if horizon > min(LONGEST_HORIZON, len(returns)):
        return Historical()
    totals = book.conventions.additive(returns)
    if horizon > 1:
        totals = sliding_window_view(totals, horizon, axis=0).sum(axis=-1)
    pnl = book.pnl(book.conventions.compounded(totals)).sum(axis=1)
    recent, var, es = np.sort(pnl[-BASEL_ROWS:]), None, None
    if (beyond := round(len(recent) * (1 - level), 9)) >= 1:
        var, es = -float(recent[math.ceil(beyond) - 1]), float(_shortfall(recent, level))
    if len(pnl) < BASEL_ROWS:
        return Historical(var, es)
    shortfalls = _shortfall(np.sort(sliding_window_view(pnl, BASEL_ROWS)), STRESSED_LEVEL)
    worst = int(shortfalls.argmax())
    rows = worst + 1, worst + BASEL_ROWS + horizon - 1
    return Historical(var, es, float(shortfalls[worst]), rows)


def running_pnl(book: Book, returns: Floats) -> Floats:
    """Each position's P&L after each row, if it is bought before the first and then held."""
    totals = book.conventions.additive(returns).cumsum(axis=0)
    return book.pnl(book.conventions.compounded(totals))


def _shortfall(ranked: Floats, level: float) -> Floats:
    """The mean of the worst losses. The last of them counts in part: 6.25 of 250, at 97.5%."""
    beyond = ranked.shape[-1] * (1 - level)
    weights = np.clip(beyond - np.arange(math.ceil(beyond)), 0, 1)
    return np.asarray(-(ranked[..., : len(weights)] * weights).sum(axis=-1) / beyond)
