"""What columns hold, from their values, where their names do not say."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl

from tempervol.ingest import calendars
from tempervol.ingest.bars import Bar, find_bars
from tempervol.ingest.errors import listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.header import Column
from tempervol.ingest.numbers import roughly
from tempervol.ingest.report import Report
from tempervol.ingest.table import Floats
from tempervol.ingest.total_returns import prefer_total_returns
from tempervol.ingest.vocabulary import (
    Role,
    hint_of,
    names_a_level,
    names_a_realized_variance,
)

_ROWS_AT_EACH_END, _CELLS = 150, 20_000
_MOST_COLUMNS_FOR_BARS = 200
_FEWEST_TO_TELL = 8
_SMALLEST_VOLUME = 50
_FEW = 5  # columns; more are a panel, in which a peg or a twin is no surprise


def with_roles(
    rows: Grid, columns: list[Column], newest_first: Callable[[], bool], report: Report
) -> list[Column]:
    """`rows` are those of one series, in the file's order."""
    if any(column.role <= Role.RETURN for column in columns):
        columns = [
            replace(column, found=Role.COUNT) if names_a_realized_variance(column.field) else column
            for column in columns
        ]
    best = min(column.role for column in columns)
    if best > Role.RETURN and len(columns) > 1:
        columns = _by_values(rows, columns, newest_first, report)
    return prefer_total_returns(rows, columns, report)


def _by_values(
    rows: Grid, columns: list[Column], newest_first: Callable[[], bool], report: Report
) -> list[Column]:
    each_end = max(12, min(_ROWS_AT_EACH_END, _CELLS // len(columns)))
    if len(rows) > 2 * each_end:
        rows = rows.take(pl.Series([*range(each_end), *range(len(rows) - each_end, len(rows))]))
    cells = [rows.column(column.index) for column in columns]
    values = roughly(pl.concat(cells, rechunk=True)).reshape(len(columns), -1)
    columns = _without_labels(columns, cells, values)
    if len(columns) <= _MOST_COLUMNS_FOR_BARS:
        columns = _with_bars(columns, values, newest_first, report)
    return _with_twins_doubted(_with_counts_doubted(_with_volumes(columns, values), values), values)


def _without_labels(columns: list[Column], cells: list[pl.Series], values: Floats) -> list[Column]:
    """Identifiers, counters, flags and further times are whole numbers, and not values."""
    whole = ((values == np.round(values)) & (values >= 0)).all(axis=1)
    found = list(columns)
    for place in np.flatnonzero(whole) if values.shape[1] >= 4 else ():
        texts, distinct = cells[place].to_list(), calendars.first_distinct(cells[place])
        if columns[place].role is not Role.UNKNOWN or not all(map(calendars.is_whole, texts)):
            continue
        small = values[place].max() <= 31 and 2 * len(distinct) <= len(texts) and not whole.all()
        padded = any(len(text) > 1 and text.startswith("0") for text in texts)
        counter = len(distinct) >= 4 and calendars.counts(distinct[:12])
        if len(distinct) == 1 or small or padded or counter or calendars.runs_like_times(distinct):
            found[place] = replace(columns[place], found=Role.SERIES)
    return found if any(column.role is not Role.SERIES for column in found) else columns


def _with_bars(
    columns: list[Column], values: Floats, newest_first: Callable[[], bool], report: Report
) -> list[Column]:
    prices = (Role.UNKNOWN, Role.OTHER_PRICE, Role.VALUE)
    places = [place for place, column in enumerate(columns) if column.role in prices]
    hints = [hint_of(columns[place].field) for place in places]
    bars = find_bars(values[places], hints, newest_first)
    if all(bar.close is None for bar in bars) and not any(column.field for column in columns):
        bars = _customary_bar(values[places]) or bars
    found = list(columns)
    for bar in bars:
        parts = {"open": bar.open, "high": bar.high, "low": bar.low, "close": bar.close}
        members = [places[each] for each in (bar.high, bar.low, *bar.inside)]
        doubt = (
            f"{listing(columns[place].name for place in sorted(members))} bound one another as a "
            "bar's prices do, and nothing tells which is the close"
        )
        for place in members:
            found[place] = replace(found[place], found=Role.OTHER_PRICE, doubt=doubt)
        if bar.close is None:
            continue
        for part, each in parts.items():
            if each is not None:
                column = found[places[each]]
                role = Role.CLOSE if part == "close" else Role.OTHER_PRICE
                found[places[each]] = replace(
                    column,
                    field=column.field or part,
                    found=role,
                    doubt=None,
                    bar=(members[0], part),
                )
        names = ", ".join(found[places[each]].name for each in parts.values() if each is not None)
        report.choose(
            "bar", names, "the high and low bound the others, and the close is last", "column"
        )
        if len(bars) == 1:
            others = [place for place in places if place not in members]
            _find_adjusted(found, values, places[bar.close], others, newest_first)
    return found


def _customary_bar(values: Floats) -> list[Bar]:
    """Too few rows to tell by their moves, with no header: the two usual orders are enough."""
    for opening, high, low, close in ((0, 1, 2, 3), (2, 1, 0, 3)) if len(values) >= 4 else ():
        ends = values[[opening, close]]
        if ((values[low] > 0) & (values[low] <= ends) & (ends <= values[high])).mean() > 0.95:
            return [Bar(high, low, (opening, close), opening, close)]
    return []


def _find_adjusted(
    columns: list[Column],
    values: Floats,
    close: int,
    others: list[int],
    newest_first: Callable[[], bool],
) -> None:
    """An adjusted close moves as the close does, but for a few days, and ends at about it."""
    for place in others:
        if hint_of(columns[place].field) != "open" and _move_alike(values[close], values[place]):
            ratios = (values[place] / values[close])[(values[place] > 0) & (values[close] > 0)]
            if 0.3 < ratios[0 if newest_first() else -1] < 1.001:
                bar = columns[close].bar
                assert bar is not None
                columns[place] = replace(
                    columns[place], found=Role.ADJUSTED, bar=(bar[0], "adjusted")
                )
                return


def _with_volumes(columns: list[Column], values: Floats) -> list[Column]:
    """Beside prices or returns, a volume is large, and jumps about as no price does."""
    places = [place for place, column in enumerate(columns) if column.role < Role.COUNT]
    middles = _medians(values[places])
    with np.errstate(all="ignore"):
        jumps = _medians(np.abs(np.diff(np.log(np.where(values > 0, values, np.nan)[places]))))
    signed = (values[places] < 0).mean(axis=1) > 0.1
    smooth = jumps[(jumps > 0) & ~signed]
    calmest = (
        0.0
        if signed.any()
        else float(np.quantile(smooth, 0.25, method="lower"))
        if len(smooth)
        else 1.0
    )
    found = list(columns)
    for place, middle, jump, negative in zip(places, middles, jumps, signed, strict=True):
        column = columns[place]
        if column.role is not Role.UNKNOWN or negative or values.shape[1] < 4:
            continue
        sparse = (values[place] == 0).mean() > 0.8 and not signed.any() and len(smooth) > 0
        if sparse or (middle >= _SMALLEST_VOLUME and jump > max(0.06, 4 * calmest)):
            if sparse or jump > 0.15 or middle > 1e5:
                found[place] = replace(column, found=Role.COUNT)
            else:
                doubt = f"{quote(column.name)} jumps about far more than the rest, as a volume does"
                found[place] = replace(column, doubt=doubt)
    return found


def _with_counts_doubted(columns: list[Column], values: Floats) -> list[Column]:
    """Beside a price or two, a column that does not wander as a price does is no asset."""
    places = [place for place, column in enumerate(columns) if column.role < Role.COUNT]
    known = [values[place][~np.isnan(values[place])] for place in places]
    if len(places) > _FEW or not all(len(v) >= _FEWEST_TO_TELL and v.min() > 0 for v in known):
        return columns
    moves = [np.diff(np.log(each)) for each in known]
    whole = [bool((each == np.round(each)).all()) for each in known]
    moving = sum(each.any() for each in moves)
    calmest = min((np.abs(each).mean() for each in moves if each.any()), default=0)
    found = list(columns)
    for place, own, is_whole in zip(places, moves, whole, strict=True):
        counts = is_whole and not all(whole)
        if (not own.any() and moving == 1) or (counts and (own == 0).mean() > 0.8):
            how = "hardly ever changes, as a factor or a count of shares does"
        elif counts and ((own > 0).all() or (own < 0).all()):
            how = "runs one way in whole numbers, as a count does"
        elif (
            np.median(np.abs(own)) > max(0.05 if counts else 0.1, 4 * calmest)
            and own[1:] @ own[:-1] < 0
        ):
            how = "jumps about far more than the rest, as a volume does"
        else:
            continue
        column = columns[place]
        if column.role is Role.UNKNOWN and len(places) > 1 and not names_a_level(column.field, 0):
            found[place] = replace(column, doubt=f"{quote(column.name)} {how}")
    return found


def _with_twins_doubted(columns: list[Column], values: Floats) -> list[Column]:
    """A bid and an ask, or a close and its adjusted twin, are one asset and no portfolio."""
    places = [place for place, column in enumerate(columns) if column.role < Role.COUNT]
    found = list(columns)
    for one, other in combinations(places, 2) if len(places) <= _FEW else ():
        quotes = columns[one].role is columns[other].role is Role.OTHER_PRICE
        middles = _medians(values[[one, other]])
        if (
            _move_alike(values[one], values[other])
            or _open_and_close(values[one], values[other])
            or (quotes and abs(middles[0] - middles[1]) < 0.05 * middles[0])
        ):
            names = f"{quote(columns[one].name)} and {quote(columns[other].name)}"
            doubt = columns[one].doubt or f"{names} look like two prices of one asset"
            found[one] = replace(columns[one], doubt=doubt)
    return found


def _open_and_close(one: Floats, other: Floats) -> bool:
    """Whether each row of one starts about where the other ended."""
    pair = np.array([one, other])
    first, second = np.log(pair[:, (pair > 0).all(axis=0)])
    if len(first) < _FEWEST_TO_TELL:
        return False
    nights = min(np.abs(a[1:] - b[:-1]).mean() for a, b in ((first, second), (second, first)))
    days = (np.abs(each).mean() for each in (first - second, np.diff(first), np.diff(second)))
    return bool(nights < 0.7 * min(days))


def _move_alike(one: Floats, other: Floats) -> bool:
    pair = np.array([one, other])
    moves = np.diff(np.log(pair[:, (pair > 0).all(axis=0)]))
    moves = moves[:, moves[0] != 0]
    if moves.shape[1] < _FEWEST_TO_TELL:
        return False
    return bool(np.quantile(np.abs(moves[0] - moves[1]), 0.8) < 0.05 * np.median(np.abs(moves[0])))


def _medians(values: Floats) -> Floats:
    """Of each row, without its gaps; NaN if it has nothing else."""
    if not values.size:
        return np.full(len(values), np.nan)
    middles = np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0) // 2
    return np.asarray(np.sort(values)[np.arange(len(values)), middles])
