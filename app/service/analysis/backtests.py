"""Backtests of the forecasts that were made before each row."""

from pydantic import Field, TypeAdapter

from tempervol.engine import HypothesisTest, TrafficLight
from tempervol.engine.evaluation import records
from tempervol.engine.evaluation.backtests import judge
from tempervol.service.analysis.forecasts import chosen_series
from tempervol.service.analysis.record import unscored
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.fits import check_current
from tempervol.service.schemas.queries import BacktestQuery
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Stamp, stamp
from tempervol.store import observations

_WEIGHTS = TypeAdapter(dict[str, float])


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


def backtest(service: Service, model_id: str, query: BacktestQuery) -> Backtest:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        names = stored_spec(model.settings).columns or ()
        chosen_series(model, query.series)
        if query.weights is not None and (query.series or not names):
            raise InvalidError("weights: they need a panel, and do not go with series.")
        rows = observations.scored(connection, model.key, query.after + 1, model.applied)
        weights = None if query.weights is None else _parse(query.weights)
        record = records.chosen(rows, names, query.series, weights)
    stamped = stamp(model) if len(record.t) else unscored(model, "no row has been scored")
    return Backtest(**stamped, **vars(judge(record, query.level)))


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
