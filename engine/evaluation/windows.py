"""The record of forecasts for several steps.

The windows do not overlap, so that their breaches are independent if the forecasts are right.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.evaluation.quantile_summaries import QuantileSummary, Tails
from tempervol.engine.evaluation.records import Record
from tempervol.engine.forecast.mixture import Mixture


@dataclass(frozen=True)
class Span:
    origin: int  # the t after which it is forecast
    last: int
    total: float  # the sum of its returns


@dataclass(frozen=True)
class Window:
    span: Span
    v: float
    log_score: float
    summary: QuantileSummary


def spans(steps: Record, horizon: int) -> list[Span]:
    """Each run of `horizon` scored rows. Missing and stale rows are passed over."""
    whole = len(steps.t) // horizon * horizon
    t, returns = (each[:whole].reshape(-1, horizon) for each in (steps.t, steps.returns))
    return [
        Span(int(a[0]) - 1, int(a[-1]), float(b.sum())) for a, b in zip(t, returns, strict=True)
    ]


def scored(span: Span, law: Mixture) -> Window:
    summary = quantile_summaries.of_law(law, law.risk(SERVED_LEVEL).var)
    log_score = math.log(max(float(law.pdf(span.total)), 1e-300))
    return Window(span, law._normal_score(span.total), log_score, summary)


def record(windows: Sequence[Window], *, short: bool) -> Record:
    table = [(each.span.last, each.span.total, each.v, each.log_score) for each in windows]
    (t, totals, v, scores), sign = np.reshape(table, (-1, 4)).T, -1 if short else 1
    sides: list[Any] = [
        quantile_summaries.mirrored(each.summary) if short else each.summary for each in windows
    ]
    return Record(t, sign * totals, sign * v, scores, Tails.of(sides) if sides else None)
