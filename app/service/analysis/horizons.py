"""Forecasts over many steps: the term structure of risk, and simulated paths."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from tempervol.engine.constants import LONGEST_HORIZON
from tempervol.service.analysis.forecasts import chosen_series, held, loss_fraction, mixed_inputs
from tempervol.service.analysis.heads import check_no_covariates, head
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.schemas.queries import AsOfQuery, LevelQuery, SeriesQuery, Side, SideQuery
from tempervol.service.schemas.views import Stamp, View, optional
from tempervol.store import observations

MOST_VALUES = 2_500_000  # in one answer of paths
_MOST_HORIZONS, _ROWS_FOR_THE_CALENDAR = 20, (2000, 30_000)
_WEEKEND = [2, 3]  # in days since a Thursday, as 1 January 1970 was
_TRADING_DAYS, _DAY = 252, 86_400 * 10**6
_PERIODS_A_YEAR = np.array([52, 26, 12, 4, 2, 1])


class TermQuery(LevelQuery, SeriesQuery, SideQuery, AsOfQuery):
    horizons: str = Field("1,5,10,21,63,126,250", description="Steps, with commas between.")
    steps_per_year: float | None = Field(
        None, gt=0, le=1e9, description="By default from the rows' times, or 252 without them."
    )

    @field_validator("horizons")
    @classmethod
    def _are_steps(cls, text: str) -> str:
        parts = [part.strip() for part in text.split(",")]
        steps = {str(step) for step in range(1, LONGEST_HORIZON + 1)}
        if len(parts) > _MOST_HORIZONS or not steps.issuperset(parts):
            raise ValueError(
                f"give up to {_MOST_HORIZONS} whole numbers from 1 to {LONGEST_HORIZON}, as 1,5,10"
            )
        return text


class Term(View):
    """Of the sum of the next `horizon` returns."""

    horizon: int
    volatility: float
    annualised_volatility: float
    var: float
    es: float
    loss_fraction: float | None = Field(description="The VaR as a share of a position's value.")
    standard_error: float = Field(description="The Monte Carlo error of `var`.")


class TermStructure(Stamp):
    level: float
    side: Side
    steps_per_year: float
    items: list[Term]
    next: None = None


class PathsQuery(AsOfQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps in each path.")
    paths: int = Field(1000, ge=1, le=MOST_VALUES, examples=[3])
    series: str | None = Field(None, description="One series of a panel. By default, all.")
    seed: int = Field(0, ge=0, lt=2**63, description="Another gives other paths.")


class Paths(Stamp):
    horizon: int
    series: list[str] | None = optional("A panel's, in their order within each step.")
    paths: Annotated[
        list[list[float]] | list[list[list[float | None]]], Field(union_mode="left_to_right")
    ] = Field(
        description="Equally likely. Each has a return for every step, or for a panel a list of "
        "them, with null for a series that has had none."
    )


def term_structure(service: Service, model_id: str, query: TermQuery) -> TermStructure:
    found = head(service, model_id, query)
    found = found.warning(mixed_inputs(found.spec, query.series))
    check_no_covariates(found.fit)
    steps = query.steps_per_year or steps_per_year(_instants(service, model_id, found.fit.t))
    weights, items = held(found.fit, chosen_series(found.model, query.series), query.side), []
    for horizon in sorted({*map(int, query.horizons.split(","))}):
        law = found.fit.predictive(horizon, weights=weights)
        risk = law.risk(query.level)
        items.append(
            Term(
                horizon=horizon,
                volatility=law.volatility,
                annualised_volatility=law.volatility * (steps / horizon) ** 0.5,
                var=risk.var,
                es=risk.es,
                loss_fraction=loss_fraction(found, weights, law, risk, horizon),
                standard_error=risk.standard_error,
            )
        )
    return TermStructure(
        **found.stamp, level=query.level, side=query.side, steps_per_year=steps, items=items
    )


def _instants(service: Service, model_id: str, last: int) -> list[int]:
    """Of the latest rows. Short bars need more of them, to show whether weekends are traded."""
    with service.reading(model_id) as (connection, model):
        for count in _ROWS_FOR_THE_CALENDAR:
            rows = observations.times_between(connection, model.key, last - count, last)
            instants = [row.instant for row in rows if row.instant is not None]
            if len(instants) <= count or instants[-1] - instants[0] >= 14 * _DAY:
                break
    return instants


def steps_per_year(instants: list[int]) -> float:
    """A market that trades on every day of the week has 365 days a year, and any other 252."""
    if len(instants) < 2:
        return _TRADING_DAYS
    days, gap = np.array(instants) // _DAY, float(np.median(np.diff(instants))) / _DAY
    if gap > 1.5:
        mean = (instants[-1] - instants[0]) / _DAY / (len(instants) - 1)
        near = _PERIODS_A_YEAR[np.abs(_PERIODS_A_YEAR * gap / 365.25 - 1) < 0.1]
        return float(near[0]) if len(near) else 365.25 / mean
    bars = np.unique(days, return_counts=True)[1]
    weekdays = np.bincount(days % 7, minlength=7)
    year = 365 if weekdays[_WEEKEND].min() > weekdays.max() / 3 else _TRADING_DAYS
    whole = bars[1:-1] if len(bars) > 2 else bars.max()  # the first and last days may be in part
    return year * float(np.median(whole))


def paths(service: Service, model_id: str, query: PathsQuery) -> Paths:
    found = head(service, model_id, query)
    check_no_covariates(found.fit)
    chosen_series(found.model, query.series)
    names = found.spec.columns if query.series is None else None
    if query.paths * query.horizon * len(names or [1]) > MOST_VALUES:
        raise InvalidError(
            f"paths times horizon times series may be at most {MOST_VALUES:,}. Ask for fewer, and "
            "again with another `seed`."
        )
    if query.series is not None:
        found.fit.predictive(weights={query.series: 1.0})  # refuses one that has had no return
    drawn = found.fit.simulate(query.horizon, query.paths, seed=query.seed)
    if query.series is not None:
        drawn = drawn[..., found.spec.names.index(query.series)]
    listed: Any = drawn.astype(object)
    listed[np.isnan(drawn)] = None
    series = None if names is None else list(names)
    return Paths(**found.stamp, horizon=query.horizon, series=series, paths=listed.tolist())
