"""A model's record: the forecasts that it made, beside what then happened."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.holdings import holdings_of
from tempervol.engine.errors import require
from tempervol.engine.evaluation import quantile_summaries
from tempervol.engine.evaluation.quantile_summaries import QuantileSummary, Tails
from tempervol.engine.evaluation.scores import Outlook, Score, Surprise

# A scored row as it is stored: its t, its result, and the summary of its forecast.
ScoredRow = tuple[int, dict[str, Any], QuantileSummary | None]
Rows = Iterable[ScoredRow]


@dataclass(frozen=True)
class Record:
    t: Floats
    returns: Floats
    v: Floats
    log_scores: Floats
    tails: Tails | None
    served: Floats | None = None  # each row's VaR and ES at 0.99


def as_row(score: Score) -> ScoredRow:
    result = _plain(score)
    if score.series is not None:
        result["series"] = {name: _plain(own) for name, own in score.series.items()}
    t, summary, value = result.pop("t"), result.pop("_quantile_summary"), result.pop("value")
    del result["time"]
    for name in ("series", "regimes", "weights"):  # which most kinds of model lack
        if result[name] is None:
            del result[name]
    if score.series is None:
        return t, {**result, "return": value}, summary
    values = {name: own.pop("value") for name, own in result["series"].items()}
    return t, {**result, "returns": values}, summary


def _plain(score: Surprise) -> dict[str, Any]:
    nested = Surprise, Outlook
    return {k: dict(vars(v)) if isinstance(v, nested) else v for k, v in vars(score).items()}


def chosen(
    rows: Rows,
    names: Sequence[str],
    series: str | None,
    weights: Mapping[str, float] | None,
    *,
    min_variance: bool = False,
    short: bool = False,
) -> Record:
    """The record of the model itself, or of one series or portfolio of a panel with these names.

    `min_variance` is that portfolio as it was served each day, held long or else `short`.
    """
    if min_variance:
        require(
            names and series is None and weights is None,
            "the minimum-variance portfolio needs a panel, and does not go with series or weights",
        )
        return _of_min_variance(rows, -1 if short else 1)
    if series is None and weights is None:
        return _of_model(rows)
    require(
        names and (series is None or weights is None),
        "series and weights need a panel, and do not go together",
    )
    if series is not None:
        return _of_series(rows, series, holdings_of({series: 1.0}, names))
    assert weights is not None
    return _of_portfolio(rows, holdings_of(weights, names))


def _of_min_variance(rows: Rows, side: int) -> Record:
    found = [(t, own) for t, _, summary in rows if (own := (summary or {}).get("min_variance"))]
    table = [(t, own["return"], own["v"], own["log_predictive"]) for t, own in found]
    t, returns, v, scores = np.reshape(table, (-1, 4)).T
    kept = [own if side > 0 else quantile_summaries.mirrored(own) for _, own in found]
    return Record(t, side * returns, side * v, scores, _whole(kept, Tails.of))


def _of_model(rows: Rows) -> Record:
    """A panel's is its equal-weight portfolio's, with the joint log score."""
    table, kept, is_panel = [], [], False
    for number, result, summary in rows:
        if result.get("v") is not None and (ahead := result.get("forecast")):
            is_panel = "returns" in result
            value = (summary or result).get("return", result.get("return")) or 0.0
            table.append(
                (number, value, result["v"], result["log_predictive"], ahead["var"], ahead["es"])
            )
            kept.append(summary and {name: summary[name] for name in quantile_summaries.OF_A_TAIL})
    t, returns, v, scores, *served = np.reshape(table, (-1, 6)).T
    return Record(
        t, returns, v, scores, _whole(kept, Tails.of), None if is_panel else np.array(served)
    )


def _of_series(rows: Rows, name: str, holdings: Floats) -> Record:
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
    return Record(t, returns, v, scores, tails)


def _of_portfolio(rows: Rows, holdings: Floats) -> Record:
    """The rows in which every series held had a forecast and a return."""
    table, kept, held = [], [], np.flatnonzero(holdings)
    for number, result, summary in rows:
        if summary and len(result.get("series") or ()) > held.max(initial=0):
            values = np.array([*result["returns"].values()], float)[held]
            forecast = np.array([own["volatility"] for own in result["series"].values()], float)
            if np.isfinite(values + forecast[held]).all():
                table.append((number, float(values @ holdings[held])))
                kept.append(summary)
    t, returns = np.reshape(table, (-1, 2)).T
    if not kept:
        return Record(t, t, t, t, None)
    tails, v, scores = quantile_summaries.for_portfolio(kept, holdings, returns)
    return Record(t, returns, v, scores, tails)


def _whole(kept: list[Any], build: Callable[[list[Any]], Tails]) -> Tails | None:
    return build(kept) if kept and all(kept) else None
