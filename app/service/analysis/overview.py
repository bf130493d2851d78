"""Everything that the dashboard, the report and `tempervol forecast` show of one model.

It is made of the API's own answers, with long lists cut to a window and turned into columns.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import product
from statistics import fmean
from typing import Any, Literal

import numpy as np

from tempervol.engine import TooLittleDataError
from tempervol.engine.evaluation import records
from tempervol.engine.evaluation.backtests import Outcomes
from tempervol.engine.evaluation.probes import Probes
from tempervol.ingest import ReadWarning
from tempervol.service import faults
from tempervol.service.analysis import (
    book_record,
    book_risk,
    books,
    forecasts,
    portfolios,
    posterior,
    record,
)
from tempervol.service.analysis.backtests import backtest
from tempervol.service.analysis.heads import head
from tempervol.service.analysis.history import scored_rows
from tempervol.service.analysis.set_shocks import set_shocks
from tempervol.service.analysis.snapshot import Pinned, pinned
from tempervol.service.analysis.verdicts import diagnostics_of, judge
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError
from tempervol.service.lifecycle import catalog
from tempervol.service.schemas.queries import (
    BacktestQuery,
    DensityQuery,
    PortfolioQuery,
    RiskQuery,
)
from tempervol.store import observations

Json = dict[str, Any]
Detail = Literal["figures", "page", "report"]

_ROWS_OF_A_SERIES, _ROWS_OF_A_PANEL = 5000, 1000
_POINTS_OF_LEARNING, _PARAMETERS_OF_LEARNING = 200, 8
_FAN, _FAN_LINES = (1, 3, 8, 20), (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LINES = {"lower": "0.05", "median": "0.5", "upper": "0.95"}
_MOST_SERIES = 60
_LAGS = 20
_IN_BRIEF = {"volatility", "var", "es", "loss_fraction"}


def overview(
    service: Service,
    model_id: str,
    query: PortfolioQuery,
    of_file: Sequence[ReadWarning] = (),
    book: str | None = None,
    detail: Detail = "page",
) -> Json:
    """All from one state of the model. By default, `book` is the first of its books.

    A page adds charts to the figures, and a report adds stress tests to those.
    """
    with pinned(service, model_id) as state:
        whole = _of_model(state, model_id, query, of_file, detail != "figures")
        whole["mends"] = faults.mends(state.connection, state.model)
        whole["books"] = [
            each.name for each in books.listed(state, model_id, 0, books.MOST_BOOKS).items
        ]
        if name := book or next(iter(whole["books"]), None):
            whole["book"] = own = _book(state, model_id, name, query)
            own["verdict"] = asdict(judge(own["backtest"], {"v": None}, whole["model"]["warnings"]))
            if detail == "report" and "risk" in own:
                with suppress(InvalidError, TooLittleDataError):  # a series that cannot be shocked
                    own["shocks"] = set_shocks(state, own, query.horizon)
    return whole


def _of_model(
    service: Pinned,
    model_id: str,
    query: PortfolioQuery,
    of_file: Sequence[ReadWarning],
    charts: bool,
) -> Json:
    model = catalog.describe(service, model_id).model_dump(mode="json")
    told = {warning.code for warning in of_file}
    others = [warning for warning in model["warnings"] if warning["code"] not in told]
    model["warnings"] = [*map(asdict, of_file), *others]
    window = _ROWS_OF_A_PANEL if "series" in model else _ROWS_OF_A_SERIES
    after = max(model["observations"] - window, 0)
    tested = backtest(service, model_id, BacktestQuery(level=query.level)).model_dump(mode="json")
    if charts:
        diagnostics = record.calibration(service, model_id, 0, _LAGS, None).model_dump(mode="json")
    else:
        scored = scored_rows(service.connection, service.model, 0)
        diagnostics = diagnostics_of([result.get("v") for _, result, _ in scored])
    rows = scored_rows(service.connection, service.model, 0)
    probes = Probes.of(rows, model["series"]) if "series" in model else None
    whole = {
        "model": model,
        "level": query.level,
        "horizon": query.horizon,
        "backtest": tested,
        "diagnostics": diagnostics,
        "verdict": asdict(judge(tested, diagnostics, model["warnings"], probes)),
    }
    try:
        parameters = posterior.posterior(service, model_id).model_dump()["parameters"]
        if charts:
            whole |= {"parameters": parameters, "rows": _rows(service, after, window, query.level)}
            whole["learning"] = _learning(service, model, parameters, after)
        if not model.get("covariates"):
            whole |= _risks(service, model, query)
            whole |= _outlook(service, model_id, query) if charts else {}
        if "series" in model:
            whole["panel"] = _panel(service, model_id, query, parameters)
    except TooLittleDataError:
        pass  # what needs data is left out
    return whole


def _book(service: Service, model_id: str, name: str, query: PortfolioQuery) -> Json:
    """If it has no risk yet, `problem` says why."""
    definition = books.show(service, model_id, name, books.VersionQuery())
    tested = book_record.backtest(
        service, model_id, name, book_record.BookBacktestQuery(level=query.level)
    )
    whole: Json = {
        "definition": definition.model_dump(mode="json"),
        "backtest": tested.model_dump(mode="json"),
    }
    asked = book_risk.BookRiskQuery(level=query.level, horizon=query.horizon)
    try:
        whole["risk"] = book_risk.risk(service, model_id, name, asked).model_dump(mode="json")
    except (TooLittleDataError, ConflictError, InvalidError) as error:
        whole["problem"] = str(error)
    return whole


def _risks(service: Service, model: Json, query: PortfolioQuery) -> Json:
    """A level is as likely to be feared rising as falling, so it gets both sides."""
    asked = RiskQuery(**query.model_dump())
    found = {"risk": forecasts.tail_risk(service, model["id"], asked, None).model_dump(mode="json")}
    if model["input"] == "levels":
        asked = asked.model_copy(update={"side": "short"})
        short = forecasts.tail_risk(service, model["id"], asked, None)
        found["short"] = short.model_dump(include=_IN_BRIEF)
    return found


def _outlook(service: Service, model_id: str, query: PortfolioQuery) -> Json:
    density = forecasts.density(service, model_id, DensityQuery(horizon=query.horizon), None)
    fit = head(service, model_id, None).fit
    quantiles = np.array([fit.predictive(horizon).quantiles(_FAN_LINES) for horizon in _FAN])
    lines = dict(zip(map(str, _FAN_LINES), quantiles.T.tolist(), strict=True))
    return {
        "density": density.model_dump(include={"x", "pdf", "quantiles"}),
        "fan": {"horizons": _FAN, "quantiles": lines},
    }


def _rows(service: Pinned, after: int, limit: int, level: float) -> Json:
    model, model_id = service.model, service.model.id
    scored = scored_rows(service.connection, model, after)
    past = Outcomes.of(records.chosen(scored, (), None, None), level)
    known = ~np.isnan(past.var)
    var, es = (dict(zip(past.t[known], each[known], strict=True)) for each in (past.var, past.es))
    breached = set(past.t[past.breached(level)])
    points = posterior.volatility(service, model_id, after, limit, None, None).items
    rows = [
        _in_brief(result)
        for span in observations.pages(after + 1, after + len(points), model.width)
        for _, result, _ in observations.scored(service.connection, model.key, *span)
    ]
    columns = {
        "t": [point.t for point in points],
        "time": [point.time for point in points],
        "return": [_rounded(row["return"]) for row in rows],
        "u": [_rounded(row["u"]) for row in rows],
        "outlier": [bool(row["outlier"]) for row in rows],
        "var": [_rounded(var.get(point.t)) for point in points],
        "es": [_rounded(es.get(point.t)) for point in points],
        "breach": [point.t in breached for point in points],
        "ahead": [p.one_step_ahead and _rounded(p.one_step_ahead.volatility) for p in points],
        "volatility": [_rounded(point.smoothed.volatility) for point in points],
        "lower": [_rounded(point.smoothed.lower) for point in points],
        "upper": [_rounded(point.smoothed.upper) for point in points],
    }
    regimes = [_rounded(point.regimes.smoothed[0]) for point in points if point.regimes]
    return {**columns, "low_regime": regimes} if regimes else columns


def _in_brief(result: Json) -> Json:
    """A panel's return is that of equal weights on the series that were scored."""
    own, value = result.get("series"), result.get("return")
    used = [
        each
        for name, each in result.get("returns", {}).items()
        if each is not None and (own is None or own.get(name, {}).get("u") is not None)
    ]
    return {
        "return": fmean(used) if used else value,
        **{k: result.get(k) for k in ("u", "outlier")},
    }


def _learning(service: Pinned, model: Json, parameters: Json, after: int) -> Json:
    """Of a panel, what its series share; of an ensemble, its leading member's parameters."""
    stored, last = service.model, model["observations"]
    first = max(after + 1, stored.batch)
    points = _POINTS_OF_LEARNING if stored.width <= _MOST_SERIES else _POINTS_OF_LEARNING // 5
    prefixes = ("factor_", "market_") if "series" in model else ("",)
    if weights := model.get("weights"):
        prefixes = (f"{max(weights, key=weights.get)}.",)
    names = [name for name in parameters if name.startswith(prefixes)][:_PARAMETERS_OF_LEARNING]
    found: Json = {"t": [], "time": [], "paths": {n: {line: [] for line in _LINES} for n in names}}
    for row in range(last, first - 1, -max((last - first + 1) // points, 1))[::-1]:
        for t, time, past in observations.posteriors(service.connection, stored.key, row - 1, 1):
            found["t"].append(t)
            found["time"].append(time)
            estimates = posterior.parameters_in(past)
            for name, (line, probability) in product(names, _LINES.items()):
                quantiles = estimates[name]["quantiles"]
                found["paths"][name][line].append(_rounded(quantiles[probability]))
    return found


def _panel(service: Service, model_id: str, query: PortfolioQuery, parameters: Json) -> Json:
    """Each series by itself and within equal weights; of a wide panel, the first few."""
    fit = head(service, model_id, None).fit
    bounds = portfolios.BoundsQuery(**query.model_dump(), long_only=True)
    least = portfolios.min_variance(service, model_id, bounds)
    active = list(least.weight_spread)
    held = portfolios.Holdings(weights=dict.fromkeys(active, 1 / len(active)))
    equal = portfolios.risk(service, model_id, query, held)
    places = [fit.model.series_names.index(name) for name in active[:_MOST_SERIES]]
    correlation = portfolios.correlation_of(fit.covariance(query.horizon)[np.ix_(places, places)])
    factors = range(1, sum(name.startswith("factor_phi[") for name in parameters) + 1)
    series = []
    for name in active[:_MOST_SERIES]:
        own = forecasts.tail_risk(
            service, model_id, RiskQuery(**query.model_dump(), series=name), None
        )
        series.append(
            {
                "name": name,
                **own.model_dump(include=_IN_BRIEF),
                "loadings": [parameters[f"loading[{name},{k}]"]["mean"] for k in factors],
                "es_contribution": equal.contributions[name].es,
                "min_variance_weight": least.weights[name],
            }
        )
    return {
        "active": len(active),
        "series": series,
        "correlation": [[*map(_rounded, row)] for row in correlation.tolist()],
        "min_variance": least.model_dump(include=_IN_BRIEF),
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")
