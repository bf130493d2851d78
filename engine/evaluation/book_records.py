"""A book's exact P&L on past rows, beside the forecasts that were made before them.

A row's stored forecast is of returns. To the first order the book is a portfolio of them, with the
return L. Its P&L is taken as (exp(cL) - 1) / c, where c is the book's curvature when the series
move by their betas. For a book of one series that is exact.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.data.positions import Book
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.evaluation.backtests import Outcomes
from tempervol.engine.evaluation.quantile_summaries import HIGHEST_LEVEL, Tails
from tempervol.engine.evaluation.records import ScoredRow

_STEP = 1e-4  # of the portfolio's return, in its standard deviations
_MOST_BEND = 0.5  # c times that deviation. More is met only where the first order cancels


def outcomes(
    book: Book, rows: Sequence[ScoredRow], returns: Floats, names: Sequence[str], level: float
) -> Outcomes:
    """`book` is valued before each of the rows, and `returns` are theirs, for its places.

    `names` are a panel's series. One that is missing or stale in a row stands still in it. A row is
    left out if the whole book does, or if a series moved with no forecast, as before it joined.
    """
    own = [
        [(result.get("series") or {}).get(names[place], {}) for place in book.places]
        if names
        else [{**result, **(result.get("forecast") or {})}] * len(book.places)
        for _, result, _ in rows
    ]
    live = np.array([[*map(_is_scored, each)] for each in own], bool).reshape(returns.shape)
    if names:
        live &= np.array([summary is not None for *_, summary in rows], bool)[:, None]
    deltas = book.deltas() * live
    unforeseen = ~live & (np.abs(returns) > 0) & (book.deltas() != 0)
    kept = np.flatnonzero(deltas.any(axis=1) & ~unforeseen.any(axis=1)).tolist()
    if not kept:
        return Outcomes.none()
    book = replace(book, values=book.values[kept], exposures=book.exposures[kept])
    pnl = book.pnl(book.conventions.moves(np.where(live, returns, 0)[kept])).sum(axis=1)
    sizes = np.abs(deltas[kept]).max(axis=1)
    weights, summaries = deltas[kept] / sizes[:, None], [rows[k][2] or {} for k in kept]

    tails: Tails | None
    if len(book.places) == 1:
        signs, scored = weights[:, 0], [own[k][0] for k in kept]
        bends = signs * book.conventions.sizes * book.conventions.log
        linear = signs * returns[kept, 0]
        v = signs * [each["v"] for each in scored]
        scores = np.array([each["log_predictive"] for each in scored])
    if names:
        holdings = np.zeros((len(kept), len(names)))
        holdings[:, book.places] = weights
        if len(book.places) > 1:
            together = quantile_summaries.with_portfolio(summaries, holdings)[:, book.places]
            bends = _bends(book, together * live[kept], weights, sizes)
            linear = _straightened(pnl / sizes, bends)
        tails, *found = quantile_summaries.for_portfolio(summaries, holdings, linear)
        if len(book.places) > 1:
            v, scores = found
    else:
        pairs = zip(summaries, signs, strict=True)
        sides: list[Any] = [s if sign > 0 else quantile_summaries.mirrored(s) for s, sign in pairs]
        tails = Tails.of(sides) if all(sides) else None

    t, tail = np.array([rows[k][0] for k in kept]), 1 - level
    bare = Outcomes.without_risks(t, pnl, v, scores - np.log(sizes) - bends * linear)
    if tails is None or level > HIGHEST_LEVEL:
        return bare
    edges = np.column_stack((-tails.var(tail), tails.beyond(tail, tails.es(tail))))
    money = sizes[:, None] * edges * special.exprel(np.minimum(bends[:, None] * edges, 100))
    return replace(bare, var=-money[:, 0], es=-money[:, 1:].mean(axis=1), beyond=money[:, 1:])


def _is_scored(own: dict[str, Any]) -> bool:
    return own.get("v") is not None and own.get("volatility") is not None


def _bends(book: Book, covariances: Floats, weights: Floats, sizes: Floats) -> Floats:
    """By a second difference of the P&L, for a portfolio with these weights."""
    deviations = np.sqrt((covariances * weights).sum(axis=1))
    step = _STEP * covariances / deviations[:, None]
    up, down = (book.pnl(book.conventions.moves(side * step)).sum(axis=1) for side in (1, -1))
    bends = (up + down) / (sizes * _STEP**2 * deviations)
    return np.asarray(np.clip(bends, -_MOST_BEND, _MOST_BEND) / deviations)


def _straightened(pnl: Floats, bends: Floats) -> Floats:
    bent = np.abs(bends * pnl) > 1e-12
    logs = np.log1p(np.maximum(bends * pnl, 1e-9 - 1))
    return np.where(bent, logs / np.where(bent, bends, 1), pnl)
