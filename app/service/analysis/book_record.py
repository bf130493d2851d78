"""How a book's VaR has fared, on the positions held before each row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.evaluation import book_records
from tempervol.engine.evaluation.backtests import Outcomes, assess
from tempervol.service.analysis import books
from tempervol.service.analysis.backtests import Tests, with_times
from tempervol.service.analysis.history import History, conventions, history
from tempervol.service.analysis.record import too_few_scores
from tempervol.service.analysis.valuation import BookStamp, book_stamp, positions_of, prices_of
from tempervol.service.context import Service
from tempervol.service.fits import check_current
from tempervol.service.naming import t_until
from tempervol.service.schemas.queries import AfterQuery, LevelQuery
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import AsOf
from tempervol.store import books as stored_books
from tempervol.store import observations
from tempervol.store.books import Version
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord


class BookBacktestQuery(LevelQuery, AfterQuery):
    pass


class BookRow(AsOf):
    pnl: float
    var: float | None = Field(description="As forecast before it. Null if that is not on record.")
    es: float | None
    breach: bool


class BookBacktest(Tests, BookStamp):
    rows: list[BookRow] = Field(description="Those tested, oldest first.")


@dataclass(frozen=True)
class Breach:
    book: str
    t: int
    loss: float
    var: float | None
    currency: str | None


def backtest(service: Service, model_id: str, name: str, query: BookBacktestQuery) -> BookBacktest:
    with service.reading(model_id) as (connection, model):
        check_current(model)
        versions = books.versions(connection, model, name)
        first = t_until(connection, model, query.after) + 1
        past = history(service, connection, model, model.applied)
        found = _outcomes(connection, model, versions, first, past, query.level)
    warnings = [] if len(found.t) else [too_few_scores("no row has been scored while it was held")]
    return BookBacktest(
        **book_stamp(model, versions[-1], warnings),
        **with_times(assess(found, query.level), dict(enumerate(past.times))),
        rows=[*_rows(found, past, query.level)],
    )


def breaches(
    service: Service, connection: Connection, model: ModelRecord, first: int, last: int
) -> list[Breach]:
    """Of every book's 99% VaR, in rows whose results have been written."""
    stored = stored_books.listed(connection, model.key)
    if not stored or last <= model.batch:
        return []
    past, found = history(service, connection, model, last), []
    for name, versions in stored.items():
        outcomes = _outcomes(connection, model, versions, first, past, SERVED_LEVEL)
        found += [
            Breach(name, row.t, -row.pnl, row.var, versions[-1].currency)
            for row in _rows(outcomes, past, SERVED_LEVEL)
            if row.breach
        ]
    return sorted(found, key=lambda breach: breach.t)


def _outcomes(
    connection: Connection,
    model: ModelRecord,
    versions: Sequence[Version],
    first: int,
    past: History,
    level: float,
) -> Outcomes:
    """From the row `first` to the end of `past`. It starts with the latest positions, so that a
    new row does not visit the old ones."""
    spec, parts, last = stored_spec(model.settings), list[Outcomes](), past.last
    prices, rules, first = prices_of(spec, past), conventions(spec), max(first, model.batch + 1)
    for version in reversed(versions):
        if last < first:
            break
        start = max(books.first_row(connection, model, version), first)
        if start <= last and (stored := stored_books.positions(connection, model.key, version)):
            held = positions_of(spec, stored)
            for span in reversed([*observations.pages(start, last, model.width)]):
                rows = list(observations.scored(connection, model.key, *span))
                t = np.array([row[0] for row in rows], np.intp)
                book, returns = held.valued(prices[t - 1], rules), past.returns[t][:, held.places]
                parts.append(book_records.outcomes(book, rows, returns, spec.columns or (), level))
        last = min(last, start - 1)
    return Outcomes.joined(parts[::-1])


def _rows(found: Outcomes, past: History, level: float) -> Iterator[BookRow]:
    columns = found.t.astype(int), found.returns, found.var, found.es, found.breached(level)
    for t, pnl, var, es, breach in zip(*(column.tolist() for column in columns), strict=True):
        risks = {"var": None, "es": None} if np.isnan(var) else {"var": var, "es": es}
        yield BookRow(t=t, time=past.times[t], pnl=pnl, breach=breach, **risks)
