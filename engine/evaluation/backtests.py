"""Backtests of the forecasts that were made before each row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data.holdings import holdings_of
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries, records, statistics
from tempervol.engine.evaluation.quantile_summaries import Tails
from tempervol.engine.evaluation.records import Record, Rows, ScoredRow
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


@dataclass(frozen=True)
class Outcomes:
    """What happened, beside the forecasts at one level. What is not on record is NaN."""

    t: Floats
    returns: Floats
    v: Floats
    log_scores: Floats
    var: Floats
    es: Floats
    beyond: Floats  # (rows, draws): equally likely returns, given a breach

    @classmethod
    def of(cls, record: Record, level: float) -> Self:
        found = cls.without_risks(record.t, record.returns, record.v, record.log_scores)
        tails, tail = record.tails, 1 - level
        if record.served is not None and level == SERVED_LEVEL:
            var, es = record.served
        elif tails and level <= quantile_summaries.HIGHEST_LEVEL:
            var, es = tails.var(tail), tails.es(tail)
        else:
            return found
        beyond = tails.beyond(tail, es) if tails else found.beyond
        return replace(found, var=var, es=es, beyond=beyond)

    @classmethod
    def without_risks(cls, t: Floats, returns: Floats, v: Floats, log_scores: Floats) -> Self:
        unknown = np.full(len(t), np.nan)
        return cls(t, returns, v, log_scores, unknown, unknown, unknown[:, None])

    @classmethod
    def none(cls) -> Self:
        return cls.without_risks(*np.empty((4, 0)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        parts = [cls.none(), *parts]
        width = max(part.beyond.shape[1] for part in parts)
        parts = [replace(p, beyond=np.broadcast_to(p.beyond, (len(p.t), width))) for p in parts]
        return cls(*(np.concatenate([vars(p)[each.name] for p in parts]) for each in fields(cls)))

    def breached(self, level: float) -> Flags:
        return np.asarray(special.ndtr(self.v) < 1 - level)


def backtest(
    scores: Sequence[Score],
    level: float = SERVED_LEVEL,
    *,
    series: str | None = None,
    weights: Mapping[str, float] | None = None,
    portfolio: Literal["min_variance"] | None = None,
) -> Backtest:
    """Test the one-step forecasts behind the scores that `update` gave.

    A panel's are for equal weights, unless one `series`, fixed `weights` or the `portfolio` of
    least variance, as it was each day, are chosen.
    """
    require(0.5 <= level < 1, f"level is a confidence from 0.5 up to 1, not {level}")
    names = list(scores[-1].series or ()) if scores else []
    require(
        portfolio in (None, "min_variance"), f"portfolio must be min_variance, not {portfolio!r}"
    )
    rows = map(records.as_row, scores)
    record = records.chosen(rows, names, series, weights, min_variance=portfolio is not None)
    return judge(record, level)


def judge(record: Record, level: float) -> Backtest:
    return assess(Outcomes.of(record, level), level)


def assess(found: Outcomes, level: float) -> Backtest:
    tail, count, breached = 1 - level, len(found.t), found.breached(level)
    frequency, independence = statistics.kupiec(breached, tail), statistics.christoffersen(breached)
    shortfall = HypothesisTest(
        note="The VaR and ES at this level are not on record for these rows."
    )
    if count and not np.isnan(found.beyond).any():
        shortfall = statistics.acerbi_szekely(found.returns, breached, found.es, tail, found.beyond)
    losses = statistics.quantile_loss(found.returns, found.var, tail)
    return Backtest(
        level=level,
        scored=count,
        first=int(found.t[0]) if count else None,
        last=int(found.t[-1]) if count else None,
        breaches=int(breached.sum()),
        expected=round(count * tail, 9),
        breach_rate=float(breached.mean()) if count else None,
        breached=found.t[breached].astype(int).tolist(),
        kupiec=frequency,
        christoffersen=independence,
        conditional_coverage=statistics.conditional_coverage(frequency, independence),
        berkowitz=statistics.berkowitz(found.v),
        acerbi_szekely=shortfall,
        traffic_light=statistics.traffic_light(breached, tail),
        log_score=float(found.log_scores.sum()) if count else None,
        mean_log_score=float(found.log_scores.mean()) if count else None,
        quantile_loss=float(losses.mean()) if count and not np.isnan(losses).any() else None,
    )


def of_short(
    rows: Rows, names: Sequence[str], series: str | None, weights: Mapping[str, float] | None
) -> Record:
    """As `records.chosen`, for the opposite position."""
    if weights is not None:
        return records.chosen(rows, names, None, {name: -each for name, each in weights.items()})
    stored: dict[float, Any] = {}

    def noting_summaries() -> Iterator[ScoredRow]:
        for row in rows:
            stored[row[0]] = row[2] if series else quantile_summaries.mirrored(row[2])
            yield row

    record, tails = records.chosen(noting_summaries(), names, series, None), None
    if (sides := [stored[t] for t in record.t]) and all(sides):
        if series is None:
            tails = Tails.of(sides)
        else:
            holdings = holdings_of({series: -1.0}, names)
            tails = quantile_summaries.for_portfolio(sides, holdings, -record.returns)[0]
    return Record(record.t, -record.returns, -record.v, record.log_scores, tails)
