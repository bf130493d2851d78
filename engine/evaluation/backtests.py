"""Backtests of the forecasts that were made before each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries, records, statistics
from tempervol.engine.evaluation.records import Record
from tempervol.engine.evaluation.scores import Score
from tempervol.engine.evaluation.statistics import HypothesisTest, TrafficLight


@dataclass(frozen=True)
class Backtest:
    """How a VaR and ES have fared. A small p-value speaks against them."""

    level: float
    scored: int  # the rows tested: those with a forecast, and not stale
    first: int | None  # the t of the first of them
    last: int | None
    breaches: int
    expected: float
    breach_rate: float | None
    breached: list[int]  # their t
    kupiec: HypothesisTest  # is the number of breaches right?
    christoffersen: HypothesisTest  # do they come independently?
    conditional_coverage: HypothesisTest  # both at once
    berkowitz: HypothesisTest  # is the whole density right?
    acerbi_szekely: HypothesisTest  # is the ES high enough?
    traffic_light: TrafficLight | None  # Basel's, on the last 250 rows
    log_score: float | None  # the sum of the log predictives
    mean_log_score: float | None
    quantile_loss: float | None  # the mean pinball loss


def backtest(
    scores: Sequence[Score],
    level: float = SERVED_LEVEL,
    *,
    series: str | None = None,
    weights: Mapping[str, float] | None = None,
) -> Backtest:
    """Test the one-step forecasts behind the scores that `update` gave.

    A panel's are for equal weights, unless one `series` or fixed `weights` are chosen.
    """
    require(0.5 <= level < 1, f"level is a confidence from 0.5 up to 1, not {level}")
    names = list(scores[-1].series or ()) if scores else []
    record = records.chosen(map(records.as_row, scores), names, series, weights)
    return judge(record, level)


def judge(record: Record, level: float) -> Backtest:
    tail, count, risks = 1 - level, len(record.t), _risks(record, level)
    breached = special.ndtr(record.v) < tail
    frequency, independence = statistics.kupiec(breached, tail), statistics.christoffersen(breached)
    shortfall = HypothesisTest(
        note="The VaR and ES at this level are not on record for these rows."
    )
    if risks and record.tails:
        beyond = record.tails.beyond(tail, risks[1])
        shortfall = statistics.acerbi_szekely(record.returns, breached, risks[1], tail, beyond)
    losses = statistics.quantile_loss(record.returns, risks[0], tail) if risks and count else None
    return Backtest(
        level=level,
        scored=count,
        first=int(record.t[0]) if count else None,
        last=int(record.t[-1]) if count else None,
        breaches=int(breached.sum()),
        expected=round(count * tail, 9),
        breach_rate=float(breached.mean()) if count else None,
        breached=record.t[breached].astype(int).tolist(),
        kupiec=frequency,
        christoffersen=independence,
        conditional_coverage=statistics.conditional_coverage(frequency, independence),
        berkowitz=statistics.berkowitz(record.v),
        acerbi_szekely=shortfall,
        traffic_light=statistics.traffic_light(breached, tail),
        log_score=float(record.log_scores.sum()) if count else None,
        mean_log_score=float(record.log_scores.mean()) if count else None,
        quantile_loss=None if losses is None else float(losses.mean()),
    )


def _risks(record: Record, level: float) -> tuple[Floats, Floats] | None:
    if record.served is not None and level == SERVED_LEVEL:
        return record.served[0], record.served[1]
    if record.tails and level <= quantile_summaries.HIGHEST_LEVEL:
        return record.tails.var(1 - level), record.tails.es(1 - level)
    return None
