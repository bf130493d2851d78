"""A book's risk in money: the model's, and beside it what the past rows alone would say."""

from pydantic import Field

from tempervol.engine import ModelWarning, books
from tempervol.engine.books import PositionRisk
from tempervol.engine.constants import LONGEST_HORIZON
from tempervol.engine.evaluation import historical
from tempervol.service.analysis.books import Since, since
from tempervol.service.analysis.heads import check_no_covariates
from tempervol.service.analysis.valuation import BookStamp, valued
from tempervol.service.context import Service
from tempervol.service.schemas.queries import AsOfQuery, LevelQuery
from tempervol.service.schemas.views import AsOf, View

_MOST_FROM_THE_RAREST = 0.15


class BookRiskQuery(LevelQuery, AsOfQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps that it is held for.")


class Period(View):
    first: AsOf
    last: AsOf


class BookRisk(BookStamp):
    level: float
    horizon: int
    held_since: Since
    value: float = Field(description="Longs less shorts. A sensitivity has no value.")
    gross_value: float = Field(description="Longs plus shorts.")
    volatility: float = Field(description="The standard deviation of the P&L.")
    var: float = Field(description="Value at risk, as a loss.")
    es: float = Field(description="Expected shortfall, as a loss.")
    standard_error: float = Field(description="The Monte Carlo error of `var`.")
    es_standard_error: float
    contributions: dict[str, PositionRisk] = Field(description="They add up to the totals.")
    historical_var: float | None = Field(
        description="By historical simulation, on the last 250 rows. Null if they are too few for "
        "the level, or the horizon is over 25."
    )
    historical_es: float | None
    stressed_es: float | None = Field(
        description="The 97.5% ES of these positions over their worst 250 stored rows in a run."
    )
    stressed_period: Period | None


def risk(service: Service, model_id: str, name: str, query: BookRiskQuery) -> BookRisk:
    held = valued(service, model_id, name, query)
    check_no_covariates(held.fit)
    book, past = held.book, held.past
    found = books.risk(held.fit, book, query.level, query.horizon)
    seen = historical.simulate(book, past.returns[1:, book.places], query.level, query.horizon)
    warnings, period = (
        list(held.missing_history(1, past.last) if seen.var is not None else ()),
        None,
    )
    if seen.stressed_rows:
        period = Period(first=past.row(seen.stressed_rows[0]), last=past.row(seen.stressed_rows[1]))
    if found.rarest_share > _MOST_FROM_THE_RAREST and query.level >= 0.9:
        detail = (
            f"{found.rarest_share:.0%} of the ES comes from the rarest hundredth of the tail, "
            "where a short position's loss has no bound. Rely on the VaR, not the ES or volatility."
        )
        warnings.append(ModelWarning("unbounded_loss", detail))
    return BookRisk(
        **held.stamp(*warnings),
        level=query.level,
        horizon=query.horizon,
        held_since=since(held.version),
        gross_value=float(abs(book.values).sum()),
        volatility=found.volatility,
        var=found.var,
        es=found.es,
        standard_error=found.standard_error,
        es_standard_error=found.es_standard_error,
        contributions=dict(zip(held.labels, found.contributions, strict=True)),
        historical_var=seen.var,
        historical_es=seen.es,
        stressed_es=seen.stressed_es,
        stressed_period=period,
    )
