"""Stress tests of a book: shocks to some series, or a replay of past rows."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from tempervol.engine import ModelWarning, books
from tempervol.engine.arrays import Floats
from tempervol.engine.constants import LONGEST_HORIZON
from tempervol.engine.evaluation import historical
from tempervol.service.analysis.books import place_of
from tempervol.service.analysis.heads import check_no_covariates
from tempervol.service.analysis.snapshot import pinned
from tempervol.service.analysis.valuation import BookStamp, Valued, listing, valued
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.naming import RowName, t_until
from tempervol.service.schemas.queries import AsOfQuery
from tempervol.service.schemas.rows import instant_of
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.views import AsOf, View
from tempervol.store import observations

_LARGEST_RISE, _LARGEST_CHANGE = 1e6, 1e15
_FAR = 8  # standard deviations


class StressQuery(AsOfQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps that the shocks take.")


class Scenario(Strict):
    """Either `shocks`, or `from` and `to`."""

    shocks: dict[str, float] | None = Field(
        None,
        min_length=1,
        description="By series: a simple return in percent, whatever the model's unit, or for a "
        "level its change.",
    )
    first: RowName | None = Field(None, alias="from", description="The first return to replay.")
    last: RowName | None = Field(None, alias="to", description="The last.")

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if [self.first, self.last].count(None) != (2 if self.shocks else 0):
            raise ValueError('give either "shocks", or both "from" and "to"')
        return self


class Stressed(BookStamp):
    value: float = Field(description="The book's, before the moves.")
    moves: dict[str, float | None] = Field(description="By series, in the terms of `shocks`.")
    contributions: dict[str, float] = Field(description="Each position's P&L.")


class Interval(View):
    lower: float
    upper: float


class Shocked(Stressed):
    """What the model expects, given the shocks. Its bands run from 5% to 95%."""

    horizon: int
    expected_pnl: float
    lower: float
    upper: float
    standard_error: float = Field(description="The Monte Carlo error of `expected_pnl`.")
    move_bands: dict[str, Interval]


class RunningPnl(AsOf):
    pnl: float


class Replayed(Stressed):
    """Today's positions, bought before the first row and held to the last."""

    pnl: float
    rows: int
    first: AsOf
    last: AsOf
    worst: RunningPnl = Field(description="Where the P&L so far was lowest.")


def stress(
    service: Service, model_id: str, name: str, scenario: Scenario, query: StressQuery
) -> Shocked | Replayed:
    if scenario.shocks:
        return _shocked(valued(service, model_id, name, query), scenario.shocks, query.horizon)
    if query.model_dump(exclude_defaults=True):
        raise InvalidError(
            "horizon, as_of and time go with shocks. A replay is of today's positions, and lasts "
            "from `from` to `to`."
        )
    with pinned(service, model_id) as state:
        held, start = valued(state, model_id, name), scenario.first
        connection, model = state.connection, state.model
        assert start is not None
        assert scenario.last is not None
        first, last = (t_until(connection, model, each) for each in (start, scenario.last))
        if isinstance(start, str):
            before = observations.last_until(connection, model.key, instant_of(start) - 1)
            first = (before or 0) + 1
    return _replayed(held, scenario, max(first, 1), min(last, held.past.last))


def _shocked(held: Valued, shocks: Mapping[str, float], horizon: int) -> Shocked:
    check_no_covariates(held.fit)
    moves, shown = {}, _shown(held)
    for series, size in shocks.items():
        place = place_of(series, held.names, "shocks")
        if held.conventions.relative[place] and not -100 <= size <= _LARGEST_RISE:
            raise InvalidError(
                f"shocks.{series}: a price's is a simple return in percent, from -100 to 1e6."
            )
        if abs(size) > _LARGEST_CHANGE:
            raise InvalidError(f"shocks.{series}: a change is at most 1e15 in size.")
        moves[place] = size / shown[place]
    found, warnings = books.stress(held.fit, held.book, held.conventions, moves, horizon), []
    far = [f"{held.names[k]} ({d:.0f})" for k, d in found.deviations.items() if d > _FAR]
    if far and len(moves) < len(held.names):
        detail = (
            f"The shock to {listing(far)} is that many standard deviations. The other series "
            "follow it by today's betas, which may not hold so far out, so the bands may be too "
            f"narrow. If it takes more than {horizon} step{'s' * (horizon > 1)}, give a longer "
            "`horizon`."
        )
        warnings.append(ModelWarning("extreme_shock", detail))
    bands = zip(held.names, (found.move_bands * shown).T.tolist(), strict=True)
    return Shocked(
        **held.stamp(*warnings),
        horizon=horizon,
        expected_pnl=found.expected_pnl,
        lower=found.lower,
        upper=found.upper,
        standard_error=found.standard_error,
        moves={**_by_series(held, found.moves), **shocks},
        move_bands={name: Interval(lower=a, upper=b) for name, (a, b) in bands if not np.isnan(a)},
        contributions=held.by_position(found.contributions),
    )


def _replayed(held: Valued, asked: Scenario, first: int, last: int) -> Replayed:
    past, rules = held.past, held.conventions
    if first > last:
        span = past.last and f"runs from {past.label(1)} to {past.label(past.last)}"
        raise InvalidError(
            f"There is no return from {asked.first} to {asked.last}. "
            f"The model's history {span or 'is empty'}."
        )
    returns, warnings = past.returns[first : last + 1], [*held.missing_history(first, last)]
    if _overruns(asked.first, past.times[0] or past.times[1], -1) or _overruns(
        asked.last, past.times[-1] or past.last, 1
    ):
        detail = (
            f"The model's rows cover only {past.label(first)} to {past.label(last)} of the period "
            "asked for, and only those were replayed."
        )
        warnings.append(ModelWarning("partial_replay", detail))
    running = historical.running_pnl(held.book, returns[:, held.book.places])
    totals, moves = running.sum(axis=1), rules.compounded(rules.additive(returns).sum(axis=0))
    worst = past.row(first + int(totals.argmin()))
    return Replayed(
        **held.stamp(*warnings),
        pnl=float(totals[-1]),
        rows=len(returns),
        first=past.row(first),
        last=past.row(last),
        worst=RunningPnl(**dict(worst), pnl=float(totals.min())),
        moves=_by_series(held, np.where(np.isnan(returns).all(axis=0), np.nan, moves)),
        contributions=held.by_position(running[-1]),
    )


def _overruns(asked: int | str | None, end: int | str | None, side: int) -> bool:
    """Whether a row's name lies beyond an end of the history. Times are compared by their dates."""
    if isinstance(asked, str) and isinstance(end, str):
        return side * (instant_of(asked[:10]) - instant_of(end[:10])) > 0
    return isinstance(asked, int) and isinstance(end, int) and side * (asked - end) > 0


def _shown(held: Valued) -> Floats:
    """What each series' move is multiplied by, for users."""
    return np.where(held.conventions.relative, 100.0, 1.0)


def _by_series(held: Valued, moves: Floats) -> dict[str, float | None]:
    pairs = zip(held.names, (moves * _shown(held)).tolist(), strict=True)
    return {name: None if np.isnan(move) else move for name, move in pairs}
