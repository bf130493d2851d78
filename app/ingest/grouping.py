"""Finding the column of labels or codes that splits a long layout's rows into series."""

import numpy as np
import polars as pl

from tempervol.ingest import calendars
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid, first_true
from tempervol.ingest.header import Column
from tempervol.ingest.limits import check_shape
from tempervol.ingest.numbers import roughly
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.timeline import Timeline, named_column
from tempervol.ingest.vocabulary import Role

_PAIRS_COMPARED = 200
_FEWEST_IN_A_SERIES = 4
_CYCLES = (5, 7, 12)  # the days of a week, and the months


def series_column(
    body: Grid, columns: list[Column], timelines: list[Timeline], options: ReadOptions
) -> Column | None:
    """The column that tells apart the rows of several series, if the layout is long."""
    if options.series_column == "none":
        return None
    if options.series_column:
        return named_column(options.series_column, columns, "series_column")
    labels = sorted(filter(_may_label, columns), key=lambda column: column.role is not Role.SERIES)
    kinds = {column.index: body.column(column.index).n_unique() for column in labels}
    one_asset = any(c.role is Role.SERIES and kinds[c.index] == 1 for c in labels)
    labels = [column for column in labels if kinds[column.index] > 1]
    if len(timelines) > 1 or not labels:
        return None
    if timelines:
        times = timelines[0].texts(body).alias("time")
        distinct = times.n_unique()
        for column in labels if distinct < len(body) else ():
            pairs = pl.DataFrame([times, body.column(column.index)]).n_unique()
            if column.role is Role.SERIES and pairs > distinct:
                return column
            repeated = kinds[column.index] * (2 if column.is_numeric else 1) < len(body)
            if repeated and pairs >= max(0.98 * len(body), 1.2 * distinct):
                return column
    for column in labels:
        values = [c for c in columns if c is not column and c.is_numeric]
        if values and kinds[column.index] * _FEWEST_IN_A_SERIES <= len(body) * (1 + _named(column)):
            value = min(reversed(values), key=lambda c: (c.role, _may_label(c)))
            if _splits(body, column, value, bool(timelines), one_asset):
                return column
    return None


def groups(body: Grid, key: Column) -> list[tuple[str, pl.Series]]:
    names = body.column(key.index).alias("name")
    row = first_true(names.is_null())
    if row is not None:
        raise ReadError(
            f"{quote(key.name)} is empty, so the row belongs to no series. "
            "Fill it in, or change `series_column=NAME`.",
            line=body.lines[row],
            option="series_column",
        )
    found = names.to_frame().with_row_index().group_by("name", maintain_order=True).agg("index")
    check_shape(1, found.height)
    return list(zip(found["name"], found["index"], strict=True))


def _named(column: Column) -> bool:
    return column.role is Role.SERIES


def _may_label(column: Column) -> bool:
    if column.role is Role.TIME:
        return False
    code = column.role is Role.UNKNOWN and all(map(calendars.is_whole, column.sample))
    return _named(column) or code or not column.is_numeric


def _splits(body: Grid, column: Column, value: Column, timed: bool, one_asset: bool) -> bool:
    """For labels whose rows share no time: a ticker may have been renamed, or a note may recur."""
    names = body.column(column.index)
    if names.has_nulls() and not _named(column):
        return False
    changes = names.ne_missing(names.shift()).arg_true()[1:].cast(pl.Int64)
    sizes = names.unique_counts()
    in_blocks = len(changes) == len(sizes) - 1
    in_turn = bool(names[len(sizes) :].equals(names[: -len(sizes)]))
    apart = _are_apart(body.column(value.index), names, changes)
    if _named(column):
        return bool(apart or not timed or not in_blocks or (apart is None and not one_asset))
    if column.is_numeric and not (in_blocks or in_turn):
        return False
    if column.is_numeric and len(names[0]) <= 2:  # perhaps a flag, or the day of the week
        if timed or set(names.unique()) == {"0", "1"} or len(sizes) in _CYCLES * in_turn:
            return False
    elif apart or timed or not (in_blocks or in_turn):
        return bool(apart and (not in_blocks or (sizes >= _FEWEST_IN_A_SERIES).all()))
    elif in_blocks and sizes.n_unique() == 1:
        return True
    if apart:
        return True
    if apart is False and (len(sizes) in _CYCLES if in_turn else column.is_numeric):
        return False
    raise ReadError(
        f"{quote(column.name)} repeats the labels {listing(names.unique(maintain_order=True))}, "
        f"which may name several series. Set `series_column={column.name}` if they do, or "
        "`series_column=none`.",
        option="series_column",
    )


def _are_apart(cells: pl.Series, names: pl.Series, changes: pl.Series) -> bool | None:
    """Whether a price jumps where the label changes. None if the values are not prices."""
    own = names.eq_missing(names[0]).arg_true().head(_PAIRS_COMPARED)
    changes = changes.head(_PAIRS_COMPARED)
    within, before, after = (roughly(cells.gather(rows)) for rows in (own, changes - 1, changes))
    if not (within > 0).sum() > 1 or (np.concatenate((within, before, after)) <= 0).any():
        return None
    usual = np.abs(np.diff(np.log(within[within > 0]))).mean()
    jumps = np.abs(np.log(after) - np.log(before))
    jumps = jumps[~np.isnan(jumps)]
    return bool(np.median(jumps) > 8 * usual > 0) if len(jumps) else None
