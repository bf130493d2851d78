"""Values a book's positions at its model's prices, and says what is doubtful about that."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from tempervol.engine import Fit, ModelWarning
from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.data.positions import NO_FX, Book, Conventions, Positions
from tempervol.service.analysis import books
from tempervol.service.analysis.heads import Head, head, past_row
from tempervol.service.analysis.history import History, conventions, history
from tempervol.service.analysis.snapshot import pinned
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError
from tempervol.service.returns import carried_forward
from tempervol.service.schemas.queries import AsOfQuery
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import Stamp, stamp
from tempervol.store import books as stored_books
from tempervol.store.books import Version
from tempervol.store.models import ModelRecord

_UNCHANGED_ROWS = 5  # a price that has stood for this many is stale
_MOST_NAMED = 8


class BookStamp(Stamp):
    """Amounts are money, in `currency`. `unit` is only that of the model's returns."""

    book: str
    currency: str | None
    return_type: Literal["log", "simple"] = Field(description="What the returns were taken to be.")


def book_stamp(
    model: ModelRecord, version: Version, warnings: Sequence[ModelWarning] = ()
) -> dict[str, Any]:
    own = {"book": version.name, "currency": version.currency}
    return {
        **stamp(model, more=warnings),
        **own,
        "return_type": stored_spec(model.settings).return_type,
    }


@dataclass(frozen=True)
class Valued:
    """A book's positions, at the prices that the model's forecast starts from."""

    head: Head
    past: History
    conventions: Conventions  # of all the model's series
    version: Version
    labels: list[str]  # of the positions
    book: Book
    warnings: list[ModelWarning]

    @property
    def fit(self) -> Fit:
        return self.head.fit

    @property
    def names(self) -> tuple[str, ...]:
        return self.fit.model.series_names

    def stamp(self, *more: ModelWarning) -> dict[str, Any]:
        stamped = self.head.warning([*self.warnings, *more]).stamp
        value = float(self.book.values.sum())
        return {**book_stamp(self.head.model, self.version), **stamped, "value": value}

    def by_position(self, amounts: Floats) -> dict[str, float]:
        return dict(zip(self.labels, amounts.tolist(), strict=True))

    def missing_history(self, first: int, last: int) -> Iterator[ModelWarning]:
        """Of series that had not begun, or had ended, for much of these rows."""
        seen = ~np.isnan(self.past.returns[:, self.book.places])
        covered = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
        if len(thin := self.book.places[covered[first : last + 1].mean(axis=0) < 0.9]):
            yield ModelWarning(
                "missing_history",
                f"For part of {self.past.label(first)} to {self.past.label(last)} there is no "
                f"history of {listing([self.names[place] for place in thin])}. Figures from past "
                "rows take that as no move, and may understate the loss.",
            )


def valued(service: Service, model_id: str, name: str, query: AsOfQuery | None = None) -> Valued:
    with pinned(service, model_id) as state:
        connection, model = state.connection, state.model
        t = past_row(connection, model, query.as_of if query else None)
        version, found = books.held_after(connection, model, name, t), head(state, model_id, query)
        stored = stored_books.positions(connection, model.key, version)
        past = history(service, connection, model, found.fit.t)
    spec, fit = found.spec, found.fit
    held, names = positions_of(spec, stored), fit.model.series_names
    prices = prices_of(spec, past)[-1]
    priced = np.zeros(len(names), bool)
    priced[held.series[held.quantities != 0]] = True
    priced[held.fx[held.fx != NO_FX]] = True
    for place in np.flatnonzero(priced & np.isnan(prices))[:1]:
        raise ConflictError(
            f"The book needs a price of {names[place]!r}, and the model has had none. Post one, or "
            "take the position out."
        )
    warnings = [
        *_stale(spec, past, names, held, priced),
        *_exchange_rates(spec, names, held, version.currency),
    ]
    rules = conventions(spec)
    return Valued(found, past, rules, version, [*stored], held.valued(prices, rules), warnings)


def positions_of(spec: BaseSpec, stored: Mapping[str, Mapping[str, Any]]) -> Positions:
    places, each = {name: k for k, name in enumerate(spec.names)}, stored.values()
    return Positions(
        series=np.array([places[p.get("series") or name] for name, p in stored.items()], np.intp),
        fx=np.array([places[p["fx"]] if "fx" in p else NO_FX for p in each], np.intp),
        inverted=np.array([p.get("invert_fx", False) for p in each], bool),
        quantities=np.array([p.get("quantity", 0) * p.get("multiplier", 1) for p in each], float),
        values=np.array([p.get("value", 0) for p in each], float),
        sensitivities=np.array([p.get("sensitivity", 0) for p in each], float),
    )


def prices_of(spec: BaseSpec, past: History) -> Floats:
    """The last quoted after each row. A series of returns has none, and counts as 1."""
    prices, inputs = past.posted, np.array(spec.inputs)
    if not np.isnan(past.factors).all():
        factors = np.nan_to_num(carried_forward(past.factors), nan=1)
        prices = prices / np.where(inputs == "prices", factors, 1)
    return np.where(inputs == "returns", 1.0, carried_forward(prices))


def listing(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _stale(
    spec: BaseSpec, past: History, names: Sequence[str], held: Positions, priced: Flags
) -> Iterator[ModelWarning]:
    found, recent = [], past.posted[-_UNCHANGED_ROWS - 1 :]
    stuck = (recent == recent[-1]).all(axis=0) & (len(recent) > _UNCHANGED_ROWS) & priced
    for place in held.places[(np.isnan(recent[-1]) | stuck)[held.places]]:
        known = np.flatnonzero(~np.isnan(past.posted[:, place]))
        if stuck[place] and spec.inputs[place] != "returns":
            found.append(f"{names[place]} (unchanged for {_UNCHANGED_ROWS} rows or more)")
        elif len(known) and not stuck[place]:
            found.append(f"{names[place]} (last known at {past.label(known[-1])})")
    if found:
        yield ModelWarning(
            "stale_price",
            f"There is no fresh quote for {listing(found)}. Positions are valued at the last one, "
            "and their risk leaves out any move since then.",
        )


def _exchange_rates(
    spec: BaseSpec, names: Sequence[str], held: Positions, currency: str | None
) -> Iterator[ModelWarning]:
    abroad = held.fx != NO_FX
    rates = sorted({*zip(held.fx[abroad].tolist(), held.inverted[abroad].tolist(), strict=True)})
    if unknown := [names[place] for place, _ in rates if spec.inputs[place] == "returns"]:
        yield ModelWarning(
            "no_exchange_rate",
            f"The model has the returns of {listing(unknown)}, but not the rate. So the amounts of "
            "the foreign positions are taken as already converted to the book's currency.",
        )
    upside_down = []
    for place, inverted in rates:
        pair = "".join(filter(str.isalpha, names[place].upper().removesuffix("=X")))
        if len(pair) == 6 and (pair[3:] if inverted else pair[:3]) == (currency or "").upper():
            upside_down.append(names[place])
    if upside_down:
        yield ModelWarning(
            "fx_looks_inverted",
            f"By its name, {listing(upside_down)} is used the wrong way round for a book in "
            f"{currency}. Check `invert_fx`: without it, `fx` is {currency} for one foreign unit.",
        )
