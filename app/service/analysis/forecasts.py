"""Predictive densities, value at risk and expected shortfall."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
from pydantic import Field

from tempervol.engine import Fit, Mixture, ModelWarning, Risk, books
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data.holdings import holdings_of
from tempervol.engine.data.positions import Positions
from tempervol.engine.evaluation import backtests, records
from tempervol.service.analysis.heads import Head, head, past_row, past_stamp
from tempervol.service.analysis.history import conventions
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.schemas.queries import DensityQuery, HorizonQuery, RiskQuery, Side
from tempervol.service.schemas.rows import check_names
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import Stamp, View
from tempervol.store import observations
from tempervol.store.models import ModelRecord

_PROBABILITIES = (0.001, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.999)
_INTERPOLATED = ModelWarning(
    "interpolated", "This past forecast is rebuilt from a stored summary, so it is approximate."
)
_MIXED_INPUTS = ModelWarning(
    "mixed_inputs",
    "This is for equal weights, which here add changes in levels to returns, so it is nobody's "
    "risk. Ask for one `series`, or hold the positions as a book.",
)


class Forecast(Stamp):
    horizon: int
    cumulative: bool
    volatility: float = Field(description="The predictive standard deviation.")


class Curve(View):
    mean: float
    quantiles: dict[str, float] = Field(description="Signed returns, by probability.")
    x: list[float] = Field(description="A grid of returns, wider apart in the tails.")
    pdf: list[float]
    cdf: list[float]


class Density(Curve, Forecast):
    pass


class Future(Strict):
    covariates: list[dict[str, float]] | dict[str, float] = Field(
        {},
        description="Their values by name: an object for each step ahead, or one for them all.",
    )


class TailRisk(Forecast):
    level: float
    var: float = Field(description="Value at risk, as a loss.")
    es: float = Field(description="Expected shortfall, as a loss.")
    quantile: float = Field(description="The signed return at which the tail begins.")
    loss_fraction: float | None = Field(
        description="The VaR as a share of a position's value: 0.05 for 5%. Null for changes in a "
        "level, and for weights that do not add up to 1."
    )
    standard_error: float | None = Field(
        description="The Monte Carlo error of `var`. Null for a past forecast that is on record."
    )
    es_standard_error: float | None


class ValueAtRisk(TailRisk):
    side: Side
    return_type: Literal["log", "simple"] = Field(description="As taken for `loss_fraction`.")


def density(service: Service, model_id: str, query: DensityQuery, future: Future | None) -> Density:
    found = head(service, model_id, query)
    found = found.warning(mixed_inputs(found.spec, query.series))
    law = _predict(found.fit, query, chosen_series(found.model, query.series), future)
    return Density(**echo(found, query), volatility=law.volatility, **curve(law))


def tail_risk(
    service: Service, model_id: str, query: RiskQuery, future: Future | None
) -> ValueAtRisk:
    if future is None and (recorded := _on_record(service, model_id, query)):
        return recorded
    found = head(service, model_id, query)
    found = found.warning(mixed_inputs(found.spec, query.series))
    weights = held(found.fit, chosen_series(found.model, query.series), query.side)
    law = _predict(found.fit, query, weights, future)
    risk, steps = law.risk(query.level), query.horizon if query.cumulative else 1
    return ValueAtRisk(
        **echo(found, query),
        **asdict(risk) | _sided(found.spec, query.side, risk.var),
        volatility=law.volatility,
        loss_fraction=loss_fraction(found, weights, law, risk, steps),
    )


def held(fit: Fit, weights: dict[str, float] | None, side: Side) -> dict[str, float] | None:
    """The weights of a position in one series, or in the model's default portfolio."""
    if side == "long":
        return weights
    names = weights or fit.active_series
    return {name: -1 / len(names) for name in names}


def loss_fraction(
    found: Head, weights: Mapping[str, float] | None, law: Mixture, risk: Risk, steps: int
) -> float | None:
    """Simple returns compound. Over several steps one series is revalued along paths. A panel's
    are too many, so its sum of logs is taken to the second order, given the sum of the returns."""
    fit, spec = found.fit, found.spec
    weights = weights or dict.fromkeys(fit.active_series, 1 / len(fit.active_series))
    if steps == 1 or spec.return_type == "log":
        return as_fraction(spec, weights, risk.var)
    if spec.columns or spec.regressors:
        squares = risk.var**2 / steps + (1 - 1 / steps) * law.volatility**2
        return as_fraction(spec, weights, risk.var, squares)
    book = Positions.of_values(holdings_of(weights, spec.names)).valued(
        np.ones(1), conventions(spec)
    )
    return books.risk(fit, book, risk.level, steps).var


def as_fraction(
    spec: BaseSpec, weights: Mapping[str, float], var: float, squares: float | None = None
) -> float | None:
    """A portfolio's weighted sum of log returns is taken as its own log return. If `var` is of
    several simple returns, `squares` is the sum of theirs."""
    changes = dict(zip(spec.names, spec.changes, strict=True))
    kinds, side = {changes[name] for name in weights if weights[name]}, sum(weights.values())
    if "absolute" in kinds or abs(abs(side) - 1) > 1e-6:
        return None
    size, sign = 0.01 if spec.unit == "percent" else 1.0, math.copysign(1, side)
    if "simple" in kinds and squares is None:
        return min(size * var, 1.0) if side > 0 else size * var
    drag = size**2 * squares / 2 if "simple" in kinds and squares else 0
    return -sign * math.expm1(min(-sign * size * var - drag, 700))


def curve(law: Mixture) -> dict[str, Any]:
    x, quantiles = law.grid(), law.quantiles(_PROBABILITIES).tolist()
    return {
        "mean": law.mean,
        "quantiles": dict(zip(map(str, _PROBABILITIES), quantiles, strict=True)),
        "x": x.tolist(),
        "pdf": law.pdf(x).tolist(),
        "cdf": law.cdf(x).tolist(),
    }


def echo(found: Head, query: HorizonQuery) -> dict[str, Any]:
    return {**found.stamp, "horizon": query.horizon, "cumulative": query.cumulative}


def mixed_inputs(spec: BaseSpec, series: str | None) -> list[ModelWarning]:
    """For an answer about a panel's equal weights, which is what no `series` stands for."""
    kinds = {change == "absolute" for change in spec.changes}
    return [_MIXED_INPUTS] if series is None and len(kinds) > 1 else []


def chosen_series(model: ModelRecord, series: str | None) -> dict[str, float] | None:
    """The weights that `series=` stands for."""
    if series is None:
        return None
    names = stored_spec(model.settings).columns or ()
    if series not in names:
        known = f"has {', '.join(names)[:300]}" if names else "is of one series: leave it out"
        raise InvalidError(f"series: there is no {series[:100]!r}. The model {known}.")
    return {series: 1.0}


def _predict(
    fit: Fit, query: DensityQuery, weights: dict[str, float] | None, future: Future | None
) -> Mixture:
    covariates = _covariates(fit.model.covariate_names, future, query.horizon)
    return fit.predictive(
        query.horizon, cumulative=query.cumulative, weights=weights, covariates=covariates
    )


def _sided(spec: BaseSpec, side: Side, var: float) -> dict[str, Any]:
    """The quantile is the series' own return, so for a short position it is a rise."""
    quantile = -var if side == "long" else var
    return {"side": side, "quantile": quantile, "return_type": spec.return_type}


def _on_record(service: Service, model_id: str, query: RiskQuery) -> ValueAtRisk | None:
    """A past forecast for one step, if the row after it has kept enough of it."""
    if query.as_of is None or query.horizon > 1 or query.time:
        return None
    with service.reading(model_id) as (connection, model):
        t, spec = past_row(connection, model, query.as_of), stored_spec(model.settings)
        rows = [] if t is None else list(observations.scored(connection, model.key, t + 1, t + 1))
        if t is None or not (ahead := rows[0][1].get("forecast")):
            return None
        served = (query.level, query.side, query.series) == (SERVED_LEVEL, "long", None)
        warnings = [*([] if served else [_INTERPOLATED]), *mixed_inputs(spec, query.series)]
        stamped = past_stamp(connection, model, t, warnings)
    weights = chosen_series(model, query.series) or dict.fromkeys(spec.names, 1 / len(spec.names))
    if not served:
        chosen = records.chosen if query.side == "long" else backtests.of_short
        record = chosen(rows, spec.columns or (), query.series, None)
        if query.side == "short":
            weights = {name: -weight for name, weight in weights.items()}
        found = backtests.Outcomes.of(record, query.level)
        if not len(found.t) or np.isnan(found.var[0]):
            return None
        own = rows[0][1]["series"][query.series] if query.series else ahead
        ahead = {"volatility": own["volatility"], "var": found.var[0], "es": found.es[0]}
    return ValueAtRisk(
        **stamped,
        **query.model_dump(include={"horizon", "cumulative", "level"}),
        **{name: ahead[name] for name in ("volatility", "var", "es")},
        **_sided(spec, query.side, ahead["var"]),
        loss_fraction=as_fraction(spec, weights, ahead["var"]),
        standard_error=None,
        es_standard_error=None,
    )


def _covariates(
    names: Sequence[str], future: Future | None, horizon: int
) -> list[list[float]] | None:
    if future is None and names:
        raise InvalidError(
            "This model needs its covariates' future values. POST to this route with "
            f'{{"covariates": {{"{names[0]}": ...}}}}.'
        )
    given = future.covariates if future else {}
    steps = given if isinstance(given, list) else [given] * horizon
    if len(steps) != horizon:
        raise InvalidError(f"covariates has {len(steps)} steps, and the horizon is {horizon}.")
    for place, step in enumerate(steps):
        check_names(step, names, f"covariates[{place}]", "covariate")
    return [[step[name] for name in names] for step in steps] if names else None
