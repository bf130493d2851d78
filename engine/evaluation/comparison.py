"""Ranks models of the same returns by their evidence, and by the scores of their forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tempervol.engine.arrays import Floats
from tempervol.engine.data.data import Data
from tempervol.engine.data.units import PERCENT_PER
from tempervol.engine.errors import InvalidInputError
from tempervol.engine.evaluation.statistics import HypothesisTest, diebold_mariano


class DifferentDataError(InvalidInputError):
    """The models were not fitted to the same returns."""


@dataclass(frozen=True)
class Entrant:
    name: str
    unit: str
    series: Sequence[str]  # of a panel; empty for one series
    returns: Floats  # in percent
    times: Sequence[Any] | None
    log_evidence: float
    log_scores: Floats  # NaN for a row with no score


@dataclass(frozen=True)
class Standing:
    """One model's place. Densities are in the comparison's unit."""

    name: str
    rank: int  # by evidence
    log_evidence: float
    log_bayes_factor: float  # against the best model
    probability: float  # if all were equally likely beforehand
    log_score: float | None  # the sum of the log predictives in the window
    mean_log_score: float | None
    diebold_mariano: HypothesisTest  # its log scores less the best forecaster's


@dataclass(frozen=True)
class Comparison:
    """`window` has the t of each row that every model scored. `unit` is the first model's."""

    standings: list[Standing]  # best first
    best_forecaster: str | None  # by log score
    window: list[int]
    unit: str


def rank(entrants: Sequence[Entrant], after: int = 0) -> Comparison:
    first, *others = entrants
    for other in others:
        if difference := _difference(first, other):
            raise DifferentDataError(
                f"{first.name} and {other.name} were fitted to different data: {difference}. "
                "Evidence can be compared only on the same returns."
            )
    counts = Data.of(first.returns).informative.reshape(len(first.returns), -1).sum(axis=1)
    shifts = np.log([PERCENT_PER[first.unit] / PERCENT_PER[each.unit] for each in entrants])
    evidence = np.array([each.log_evidence for each in entrants]) + shifts * counts.sum()
    scores = np.array([each.log_scores for each in entrants]) + np.outer(shifts, counts)
    window = after + np.flatnonzero(np.isfinite(scores[:, after:]).all(axis=0))
    scores, scored = scores[:, window], len(window)
    leader = scores.sum(axis=1).argmax()
    standings = [
        Standing(
            name=entrants[place].name,
            rank=number,
            log_evidence=float(evidence[place]),
            log_bayes_factor=float(evidence[place] - evidence.max()),
            probability=float(special.softmax(evidence)[place]),
            log_score=float(scores[place].sum()) if scored else None,
            mean_log_score=float(scores[place].mean()) if scored else None,
            diebold_mariano=HypothesisTest(note="This is the best forecaster.")
            if scored and place == leader
            else diebold_mariano(scores[place] - scores[leader]),
        )
        for number, place in enumerate(np.argsort(-evidence, kind="stable"), 1)
    ]
    best = entrants[leader].name if scored else None
    return Comparison(standings, best, (window + 1).tolist(), first.unit)


def _difference(one: Entrant, other: Entrant) -> str | None:
    if sorted(one.series) != sorted(other.series):
        return "their series differ"
    if len(one.returns) != len(other.returns):
        return f"they have {len(one.returns)} and {len(other.returns)} rows"
    order = [other.series.index(name) for name in one.series]
    returns = other.returns[:, order] if order else other.returns
    same = np.isclose(one.returns, returns, rtol=1e-6, atol=1e-9, equal_nan=True)
    if not same.all():
        return f"their returns differ at t={np.argwhere(~same)[0, 0] + 1}"
    return "their times differ" if one.times and other.times and one.times != other.times else None
