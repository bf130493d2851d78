"""Backtests of the forecasts that were made before each row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, TypeAdapter
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.evaluation import backtests, quantile_summaries
from tempervol.engine.evaluation.backtests import HypothesisTest, TrafficLight
from tempervol.engine.evaluation.quantile_summaries import Tails
from tempervol.engine.models.panel import holdings_of
from tempervol.service.analysis.forecasts import chosen_series
from tempervol.service.analysis.record import unscored
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.fits import check_current
from tempervol.service.schemas.queries import BacktestQuery
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Stamp, stamp
from tempervol.store import observations

_SERVED_LEVEL = 0.99
_WEIGHTS = TypeAdapter(dict[str, float])

Rows = Iterable[tuple[int, dict[str, Any], dict[str, Any] | None]]


class Backtest(Stamp):
    level: float
    scored: int = Field(description="The rows tested: those with a forecast, and not stale.")
    first: int | None = Field(description="The t of the first of them.")
    last: int | None
    breaches: int = Field(description="Rows whose loss was beyond the VaR.")
    expected: float
    breach_rate: float | None
    breached: list[int] = Field(description="Their t.")
    kupiec: HypothesisTest = Field(description="Is the number of breaches right?")
    christoffersen: HypothesisTest = Field(description="Do they come independently?")
    conditional_coverage: HypothesisTest = Field(description="Both at once.")
    berkowitz: HypothesisTest = Field(description="Is the whole density right?")
    acerbi_szekely: HypothesisTest = Field(description="Is the ES high enough? Z2, one-sided.")
    traffic_light: TrafficLight | None = Field(description="Basel's, on the last 250 rows.")
    log_score: float | None = Field(description="The sum of the log predictives. Higher is better.")
    mean_log_score: float | None
    quantile_loss: float | None = Field(
        description="The mean pinball loss. Lower is better. Null when `acerbi_szekely` says that "
        "the VaR is not on record."
    )


@dataclass(frozen=True)
class _Record:
    t: Floats
    returns: Floats
    v: Floats
    log_scores: Floats
    tails: Tails | None
    served: Floats | None = None  # each row's VaR and ES at 0.99


def backtest(service: Service, model_id: str, query: BacktestQuery) -> Backtest:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        names, weights = stored_spec(model.settings).columns, chosen_series(model, query.series)
        rows = observations.sketched(connection, model.key, query.after + 1, model.applied)
        if query.weights is not None and (weights or not names):
            raise InvalidError("weights: they need a factor model, and do not go with series.")
        if names and query.weights is not None:
            record = _of_portfolio(rows, holdings_of(_parse(query.weights), names))
        elif names and query.series and weights:
            record = _of_series(rows, query.series, holdings_of(weights, names))
        else:
            record = _of_model(rows)
    stamped = stamp(model) if len(record.t) else unscored(model, "no row has been scored")
    return Backtest(**stamped, **_judge(record, query.level))


def _judge(record: _Record, level: float) -> dict[str, Any]:
    tail, count, risks = 1 - level, len(record.t), _risks(record, level)
    breached = special.ndtr(record.v) < tail
    frequency, independence = backtests.kupiec(breached, tail), backtests.christoffersen(breached)
    shortfall = HypothesisTest(
        note="The VaR and ES at this level are not on record for these rows."
    )
    if risks and record.tails:
        beyond = record.tails.beyond(tail, risks[1])
        shortfall = backtests.acerbi_szekely(record.returns, breached, risks[1], tail, beyond)
    losses = backtests.quantile_loss(record.returns, risks[0], tail) if risks and count else None
    return {
        "level": level,
        "scored": count,
        "first": record.t[0] if count else None,
        "last": record.t[-1] if count else None,
        "breaches": breached.sum(),
        "expected": round(count * tail, 9),
        "breach_rate": breached.mean() if count else None,
        "breached": record.t[breached].tolist(),
        "kupiec": frequency,
        "christoffersen": independence,
        "conditional_coverage": backtests.conditional_coverage(frequency, independence),
        "berkowitz": backtests.berkowitz(record.v),
        "acerbi_szekely": shortfall,
        "traffic_light": backtests.traffic_light(breached, tail),
        "log_score": record.log_scores.sum() if count else None,
        "mean_log_score": record.log_scores.mean() if count else None,
        "quantile_loss": None if losses is None else losses.mean(),
    }


def _risks(record: _Record, level: float) -> tuple[Floats, Floats] | None:
    if record.served is not None and level == _SERVED_LEVEL:
        return record.served[0], record.served[1]
    if record.tails and level <= quantile_summaries.HIGHEST_LEVEL:
        return record.tails.var(1 - level), record.tails.es(1 - level)
    return None


def _of_model(rows: Rows) -> _Record:
    """A panel's is its equal-weight portfolio's, with the joint log score."""
    table, kept, is_panel = [], [], False
    for number, result, summary in rows:
        if result.get("v") is not None and (ahead := result.get("forecast")):
            is_panel = "returns" in result
            value = (summary or result).get("return", result.get("return")) or 0.0
            table.append(
                (number, value, result["v"], result["log_predictive"], ahead["var"], ahead["es"])
            )
            kept.append(summary)
    t, returns, v, scores, *served = np.reshape(table, (-1, 6)).T
    return _Record(
        t, returns, v, scores, _whole(kept, Tails.of), None if is_panel else np.array(served)
    )


def _of_series(rows: Rows, name: str, holdings: Floats) -> _Record:
    table, kept = [], []
    for number, result, summary in rows:
        own = (result.get("series") or {}).get(name, {})
        if own.get("v") is not None and own.get("volatility") is not None:
            table.append((number, result["returns"][name], own["v"], own["log_predictive"]))
            kept.append(summary)
    t, returns, v, scores = np.reshape(table, (-1, 4)).T
    tails = _whole(
        kept, lambda whole: quantile_summaries.for_portfolio(whole, holdings, returns)[0]
    )
    return _Record(t, returns, v, scores, tails)


def _of_portfolio(rows: Rows, holdings: Floats) -> _Record:
    """The rows in which every series held had a forecast and a return."""
    table, kept, held = [], [], holdings != 0
    for number, result, summary in rows:
        if summary and result.get("series"):
            values = np.array([*result["returns"].values()], float)[held]
            forecast = np.array([own["volatility"] for own in result["series"].values()], float)
            if np.isfinite(values + forecast[held]).all():
                table.append((number, values @ holdings[held]))
                kept.append(summary)
    t, returns = np.reshape(table, (-1, 2)).T
    if not kept:
        return _Record(t, t, t, t, None)
    tails, v, scores = quantile_summaries.for_portfolio(kept, holdings, returns)
    return _Record(t, returns, v, scores, tails)


def _whole(kept: list[Any], build: Callable[[list[Any]], Tails]) -> Tails | None:
    return build(kept) if kept and all(kept) else None


def _parse(text: str) -> dict[str, float]:
    try:
        if text.lstrip().startswith("{"):
            return _WEIGHTS.validate_json(text, strict=True)
        pairs = [part.rpartition(":") for part in text.split(",")]
        weights = {name: float(weight) for name, _, weight in pairs}
        if len(weights) == len(pairs):
            return weights
    except ValueError:
        pass
    raise InvalidError('weights: name each series once, as A:0.6,B:0.4 or {"A": 0.6, "B": 0.4}.')
