"""Backtests of the forecasts that were made before each row."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, TypeAdapter

from tempervol import engine
from tempervol.engine import HypothesisTest, TrafficLight
from tempervol.engine.evaluation import backtests, records, windows
from tempervol.engine.evaluation.records import Record
from tempervol.service.analysis.forecasts import chosen_series
from tempervol.service.analysis.history import scored_rows
from tempervol.service.analysis.record import too_few_scores
from tempervol.service.analysis.replay import Replay
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.fits import check_current
from tempervol.service.naming import t_until
from tempervol.service.schemas.queries import BacktestQuery, Side
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Stamp, View, stamp
from tempervol.store import observations

_WEIGHTS = TypeAdapter(dict[str, float])
_BYTES_A_WINDOW = 2000


class Tests(View):
    level: float
    scored: int = Field(description="The rows tested: those with a forecast, and not stale.")
    first: int | None = Field(description="The t of the first of them.")
    last: int | None
    first_time: str | None
    last_time: str | None
    breaches: int = Field(description="Rows whose loss was beyond the VaR.")
    expected: float
    breach_rate: float | None
    breached: list[int] = Field(description="Their t.")
    breached_times: list[str | None]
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


class Backtest(Tests, Stamp):
    horizon: int = Field(description="Over 1, each test is of a window, named by its last row.")
    side: Side


def backtest(service: Service, model_id: str, query: BacktestQuery) -> Backtest:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        spec, single = stored_spec(model.settings), chosen_series(model, query.series)
        names = spec.columns or ()
        if query.weights is not None and (query.series or not names):
            raise InvalidError("weights: they need a panel, and do not go with series.")
        if query.horizon > 1 and (spec.regressors or query.portfolio):
            raise InvalidError(
                "horizon: a model with covariates, and a portfolio whose weights change each day, "
                "are tested one step ahead only."
            )
        weights = None if query.weights is None else _parse(query.weights)
        after, replay = t_until(connection, model, query.after), None
        rows, short = scored_rows(connection, model, after), query.side == "short"
        if query.portfolio:
            record = records.chosen(
                rows, names, query.series, weights, min_variance=True, short=short
            )
        elif short and query.horizon == 1:
            record = backtests.of_short(rows, names, query.series, weights)
        else:
            record = records.chosen(rows, names, query.series, weights)
        dated = observations.times_between(connection, model.key, after, model.applied)
        if query.horizon > 1:
            replay = Replay.until(service, connection, model, model.applied)
    if replay:
        record = _of_windows(replay, record, query, single or weights)
    reason = "no row has been scored" if query.horizon == 1 else "too few rows have been scored"
    return Backtest(
        **stamp(model, more=[] if len(record.t) else [too_few_scores(reason)]),
        **with_times(backtests.judge(record, query.level), {row.t: row.time for row in dated}),
        horizon=query.horizon,
        side=query.side,
    )


def with_times(tests: engine.Backtest, times: Mapping[int, str | None]) -> dict[str, Any]:
    return {
        **vars(tests),
        "first_time": None if tests.first is None else times[tests.first],
        "last_time": None if tests.last is None else times[tests.last],
        "breached_times": [times[t] for t in tests.breached],
    }


def _of_windows(
    replay: Replay, steps: Record, query: BacktestQuery, weights: dict[str, float] | None
) -> Record:
    """A window's score is kept, so only those that are new need the model to be replayed."""
    horizon, memo = query.horizon, replay.service.memo
    key = "windows", replay.model.key, horizon, frozenset((weights or {}).items())
    known: dict[int, windows.Window] = dict(memo.get(key, replay.state) or {})
    spans = windows.spans(steps, horizon)
    new = {span.origin: span for span in spans if span.origin not in known}
    try:
        for fit in replay.fits([*new]):
            known[fit.t] = windows.scored(new[fit.t], fit.predictive(horizon, weights=weights))
    finally:
        memo.put(key, replay.state, known, _BYTES_A_WINDOW * (len(known) + 1))
    return windows.record([known[span.origin] for span in spans], short=query.side == "short")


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
