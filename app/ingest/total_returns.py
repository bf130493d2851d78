"""Returns that allow for splits and dividends are preferred to a price that does not."""

import re
from dataclasses import replace

import numpy as np

from tempervol.ingest.errors import quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import Column
from tempervol.ingest.meaning import is_an_index
from tempervol.ingest.numbers import roughly
from tempervol.ingest.options import Unit
from tempervol.ingest.report import Report
from tempervol.ingest.table import Floats
from tempervol.ingest.vocabulary import UNADJUSTED, Role, fold, is_total_return

_CHANGE = re.compile("(?i)ch(an)?g|var|涨跌|изм")
_WITHOUT_DIVIDENDS = ("retx", "dlyretx", "mthretx")
_MOST_COMPARED = 40


def prefer_total_returns(rows: Grid, columns: list[Column], report: Report) -> list[Column]:
    """Returns win if they are named as total, or are the price's moves on all but a few days."""
    if any(c.role is Role.RETURN and fold(c.field) not in _WITHOUT_DIVIDENDS for c in columns):
        columns = [_set_aside(c) if fold(c.field) in _WITHOUT_DIVIDENDS else c for c in columns]
    price = min(columns, key=lambda column: column.role)
    if price.role not in UNADJUSTED or sum(each.role is price.role for each in columns) > 1:
        return columns
    best: tuple[tuple[bool, int], Column] | None = None
    for column in [each for each in columns if _may_be_returns(each)][:_MOST_COMPARED]:
        prices, returns = (roughly(rows.column(each.index)) for each in (price, column))
        if is_total_return(column.field) and is_an_index(returns):
            return [replace(c, found=Role.ADJUSTED) if c is column else c for c in columns]
        unit, excess = _compare(np.abs(prices), returns)
        is_named = column.role is Role.RETURN
        total = is_total_return(column.field) or fold(price.field) in ("prc", "dlyprc", "mthprc")
        total = total and is_named and bool((returns < 0).any())
        # A move from the open also differs on a few days. But a dividend only ever adds.
        adjusts = len(excess) and (is_named or (excess > 0).all() or np.abs(excess).max() > 0.2)
        if (total or adjusts) and (best is None or (total, len(excess)) > best[0]):
            best = (total, len(excess)), replace(column, unit=unit, found=Role.RETURN)
    if best is None:
        return columns
    chosen = best[1]
    reason = f"they allow for splits and dividends, as {quote(price.name)} does not"
    report.choose("preferred", f"the returns in {quote(chosen.name)}", reason, "column")
    return [
        chosen if each.index == chosen.index
        else _set_aside(each) if each.role <= Role.RETURN
        else each
        for each in columns
    ]  # fmt: skip


def _set_aside(column: Column) -> Column:
    """It can still be asked for, and its values then tell what it is."""
    return replace(column, found=Role.UNKNOWN if column.role is Role.RETURN else Role.OTHER_PRICE)


def _may_be_returns(column: Column) -> bool:
    signed = column.role is Role.UNKNOWN and any(cell.startswith("-") for cell in column.sample)
    return (signed or column.role is Role.RETURN) and not _CHANGE.search(column.field)


def _compare(prices: Floats, returns: Floats) -> tuple[Unit | None, Floats]:
    """The unit in which the returns are mostly the price's moves, and the few differences."""
    units: tuple[tuple[Unit, int], ...] = (("decimal", 1), ("percent", 100))
    with np.errstate(all="ignore"):
        for way in (1, -1):
            ratios = prices[::way][1:] / prices[::way][:-1]
            for moves in (ratios - 1, np.log(ratios)):
                for unit, scale in units:
                    errors = returns[::way][1:] / scale - moves
                    known = np.isfinite(errors) & (moves != 0)
                    if known.sum() < 4:
                        continue
                    errors, sizes = errors[known], np.abs(moves[known])
                    noise = np.quantile(np.abs(errors), 0.7)
                    if noise < 0.1 * np.median(sizes):
                        beyond = 0.002 + 10 * noise + sizes**2 / 2 * (sizes < 0.3)
                        return unit, errors[np.abs(errors) > beyond]
    return None, np.empty(0)
