"""The rows that a model has seen."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tempervol.engine.arrays import Array, Flags, Floats, Indices
from tempervol.engine.data import rounding
from tempervol.engine.data.screening import LOOKBACK, screen, twins
from tempervol.engine.errors import InvalidInputError, require

LARGEST_COVARIATE = 1e12
_TAIL = 4 * LOOKBACK
_MOST_KEYED_SERIES = 2**16
_EPOCH, _HOUR = datetime(1970, 1, 1), 3600


@dataclass(frozen=True, eq=False)
class Data:
    """Time runs along the first axis. Returns are in percent, with NaN for a missing one."""

    returns: Floats
    covariates: Floats  # (time, covariates)
    values: Floats  # what the model learns from: the returns, screened; 0 where not informative
    informative: Flags
    times: Array | None = None  # of the rows, if any is dated; None for one that is not
    ticks: Floats | None = None  # if any series is rounded: each value's tick, and NaN for the rest
    measures: Floats | None = None  # of each row's variance, with NaN for none
    clock: Indices | None = None  # each row's time on the market's clock, in seconds since 1970
    whole: "Data | None" = field(default=None, init=False)  # of which these are the first rows
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False)  # worked out of these rows
    # How many of its rows it was made from, and what had been worked out of those and any later.
    inherited: tuple[int, dict[Hashable, Any]] | None = field(default=None, init=False)

    @classmethod
    def of(
        cls, returns: Floats, covariates: Floats | None = None, times: ArrayLike | None = None
    ) -> Self:
        if times is not None:
            times = np.atleast_1d(np.asarray(times))
            times = (times.astype("M8[us]") if times.dtype.kind == "M" else times).astype(object)
            require(times.shape == (len(returns),), "times must give one time for each row")
        if covariates is None:
            covariates = np.empty((len(returns), 0))
        if returns.ndim == 1:
            values = screen(returns)
        else:
            values = np.apply_along_axis(screen, 0, returns)
            values[twins(returns) >= 0] = np.nan
        informative = ~np.isnan(values)
        return cls(returns, covariates, np.where(informative, values, 0.0), informative, times)

    def as_rounded(self, rounded: Flags, first: int = 0) -> Self:
        """With these series as changes in rounded levels. `first` is its first row's index."""
        shape, count = self.returns.shape, len(rounded)
        values = np.where(self.informative, self.values, np.nan).reshape(-1, count)
        returns, ticks = self.returns.reshape(-1, count), np.full(values.shape, np.nan)
        for place in np.flatnonzero(rounded):
            keys = (first + np.arange(len(self))) * _MOST_KEYED_SERIES + place
            values[:, place], ticks[:, place] = rounding.spread(returns[:, place], keys)
        if count > 1:
            values[(twins(np.where(ticks > 0, values, returns)) >= 0) & rounded] = np.nan
        return replace(
            self,
            values=np.nan_to_num(values).reshape(shape),
            informative=~np.isnan(values).reshape(shape),
            ticks=ticks.reshape(shape),
        )

    @property
    def rounded(self) -> Flags:
        """Which series are."""
        return (
            np.zeros(1, bool)
            if self.ticks is None
            else ~np.isnan(self.ticks[-1:]).all(axis=0).reshape(-1)
        )

    @property
    def first_time(self) -> object:
        return self.times[0] if self.times is not None and len(self) else None

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def stale(self) -> Flags:
        return ~self.informative & ~np.isnan(self.returns)

    def first(self, rows: int) -> Self:
        if rows >= len(self):
            return self
        parts = {k: a[:rows] for k, a in vars(self).items() if isinstance(a, np.ndarray)}
        first = type(self)(**parts)
        object.__setattr__(first, "whole", self.whole or self)
        return first

    def column(self, place: int) -> Self:
        """One series of a panel."""
        own = self.returns[:, place], self.covariates, self.values[:, place]
        ticks = None if self.ticks is None else self.ticks[:, place]
        return type(self)(*own, self.informative[:, place], ticks=ticks)

    def followed_by(self, later: Self) -> Self:
        """Screening looks back only so far, so it starts again from the last rows alone."""
        if not len(later):
            return self
        gaps = np.isnan(self.returns[-_TAIL:])
        present = len(gaps) - (gaps.sum(axis=0).max() if np.count_nonzero(gaps) else 0)
        needed = LOOKBACK if later.ticks is None else 2 * LOOKBACK
        start = max(len(self) - _TAIL, 0) if present > needed else 0
        tail = self.of(np.concatenate((self.returns[start:], later.returns)))
        tail = tail if later.ticks is None else tail.as_rounded(later.rounded, start)
        new = len(self) - start
        parts = {
            name: np.concatenate((getattr(self, name), getattr(tail, name)[new:]))
            for name in ("returns", "values", "informative")
        }
        if tail.ticks is not None:
            earlier = tail.ticks[:0] if self.ticks is None else self.ticks
            parts["ticks"] = np.concatenate((earlier, tail.ticks[new:]))
        if later.clock is not None:
            later = replace(later, clock=clock_of(later.times, len(later), self.first_time))
        for name in ("covariates", "measures", "clock"):
            if (added := getattr(later, name)) is not None:
                parts[name] = np.concatenate((getattr(self, name), added)) if len(self) else added
        joined = type(self)(times=self._times_with(later), **parts)
        object.__setattr__(joined, "inherited", (len(self), {**(self.whole or self).memo}))
        return joined

    def _times_with(self, later: Self) -> Array | None:
        if self.times is None and later.times is None:
            return None
        old, new = (np.full(len(d), None) if d.times is None else d.times for d in (self, later))
        if len(old) and len(new) and old[-1] is not None and new[0] is not None:
            repeats = len(old) > 1 and old[-2] == old[-1]  # as in a series of ticks
            try:
                follows = new[0] > old[-1] or (repeats and new[0] == old[-1])
            except TypeError:  # dates of different sorts, such as with and without a zone
                follows = True
            require(follows, f"the new rows start at {new[0]}, but the fit already has {old[-1]}")
        return np.concatenate((old, new))


def check_names(names: Sequence[str], what: str) -> tuple[str, ...]:
    require(not isinstance(names, str), f"{what} must be a list of names")
    seen = set()
    for name in names:
        require(
            isinstance(name, str) and 1 <= len(name) <= 100 and name.isprintable(),
            f"{what}: a name is 1 to 100 printable characters, not {name!r:.110}",
        )
        require(name not in seen, f"{what}: the name {name!r} is repeated")
        seen.add(name)
    return tuple(names)


def check_covariates(given: ArrayLike | None, names: Sequence[str], needed: Flags) -> Floats:
    """Shaped (rows, covariates). They may be missing only in rows where they are not `needed`."""
    shape = len(needed), len(names)
    require(given is None or names, "this model has no covariates")
    if not names:
        return np.empty(shape)
    try:
        values = np.full(shape, np.nan) if given is None else np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"covariates must be numbers: {error}") from None
    if values.ndim < 2 and 1 in shape and values.size == max(shape):
        values = values.reshape(shape)
    require(values.shape == shape, f"covariates must be shaped {shape}, not {values.shape}")
    for row, column in np.argwhere(~(np.abs(values) <= LARGEST_COVARIATE) & needed[:, None])[:1]:
        raise InvalidInputError(
            f"the covariate {names[column]!r} is missing at index {row}, or beyond "
            f"{LARGEST_COVARIATE:g}. Fill it in, or make that row's return missing too"
        )
    return np.where(needed[:, None], values, 0.0)


def clock_of(times: Array | None, rows: int, first: object = None) -> Indices:
    """Times as the market's clock showed them, in seconds since 1970.

    That clock is the one of the series' `first` time, which by default is the first of these.
    Daylight saving may move it by an hour. A time in any other zone is converted.
    """
    require(times is not None or not rows, "a pattern by time of day needs each row's time")
    if times is None or not rows:
        return np.empty(0, np.intp)
    readings, offsets = np.array([*map(_reading, (times[0] if first is None else first, *times))]).T
    apart = offsets[1:] - offsets[0]
    return np.asarray(readings[1:] - np.where(np.abs(apart) > _HOUR, apart, 0), np.intp)


def _reading(time: Any) -> tuple[float, float]:
    """What the clock showed, and its offset from UTC. That is NaN for a time with no zone."""
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        reading, offset = moment.replace(tzinfo=None) - _EPOCH, moment.utcoffset()
    except (AttributeError, TypeError, ValueError):
        raise InvalidInputError(f"{time!r:.60} is not a date with a time of day") from None
    return reading.total_seconds(), np.nan if offset is None else offset.total_seconds()
