"""Positions in money, and their exact profit or loss when the series move."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from tempervol.engine.arrays import Flags, Floats, Indices

ReturnType = Literal["log", "simple", "absolute"]

NO_FX = -1
_LARGEST_LOG = 100.0  # keeps sums and squares of money finite
_LEAST_GROWTH = 1e-12


@dataclass(frozen=True)
class Conventions:
    """What each series' returns stand for. Arrays have the series on their last axis.

    A series' move is its simple return as a fraction or, for a level, its change.
    """

    log: Flags
    simple: Flags
    sizes: Floats  # a return of 1, as a fraction or a change

    @classmethod
    def of(cls, types: Sequence[ReturnType], sizes: Sequence[float]) -> Self:
        kinds = np.array(types)
        return cls(kinds == "log", kinds == "simple", np.array(sizes, float))

    @property
    def relative(self) -> Flags:
        return self.log | self.simple

    def at(self, places: Indices) -> Self:
        return type(self)(self.log[places], self.simple[places], self.sizes[places])

    def moves(self, returns: Floats) -> Floats:
        """No price falls below zero."""
        scaled = returns * self.sizes
        np.maximum(scaled, -1, out=scaled, where=_mask(self.simple))
        return _grown(scaled, self.log)

    def returns(self, moves: Floats) -> Floats:
        return np.asarray(_logged(moves.copy(), self.log) / self.sizes)

    def additive(self, returns: Floats) -> Floats:
        """Logs of growth, and changes: these add up over time. A missing return is no move."""
        scaled = returns * self.sizes
        scaled[np.isnan(scaled)] = 0
        return _logged(scaled, self.simple)

    def compounded(self, totals: Floats) -> Floats:
        """The moves that sums of `additive` come to."""
        return _grown(totals.copy(), self.relative)


@dataclass(frozen=True)
class Book:
    """Positions valued in the book's currency. `values` and `exposures` are shaped (positions,),
    or (rows, positions) for a book that is valued afresh before each row."""

    places: Indices  # of the model's series that it depends on
    conventions: Conventions  # of those
    series: Indices  # each position's, among the places
    fx: Indices  # likewise, or NO_FX
    inverted: Flags  # whether that rate is the price of the book's currency
    values: Floats
    exposures: Floats  # money for a move of 1

    def pnl(self, moves: Floats) -> Floats:
        """Each position's, for moves shaped (..., places)."""
        pnl = moves.take(self.series, axis=-1) * self.exposures
        if (abroad := self.fx != NO_FX).any():
            rates = moves[..., self.fx[abroad]]
            inverse = -rates / np.maximum(1 + rates, _LEAST_GROWTH)
            rates = np.where(self.inverted[abroad], inverse, rates)
            pnl[..., abroad] += (self.values[..., abroad] + pnl[..., abroad]) * rates
        return np.asarray(pnl)

    def linear_pnl(self, returns: Floats) -> Floats:
        """Each position's, to the first order in the returns."""
        moves = returns * self.conventions.sizes
        own = moves[..., self.series] * self.exposures
        return np.asarray(own + moves[..., self.fx] * self._fx_exposures)

    def deltas(self) -> Floats:
        """The book's money for a small return of each of its series."""
        deltas = np.zeros((*self.values.shape[:-1], len(self.places)))
        np.add.at(deltas.T, self.series, self.exposures.T)
        np.add.at(deltas.T, self.fx, self._fx_exposures.T)
        return deltas * self.conventions.sizes

    @property
    def _fx_exposures(self) -> Floats:
        return np.asarray(self.values * np.where(self.inverted, -1, 1) * (self.fx != NO_FX))


@dataclass(frozen=True)
class Positions:
    """As they are stated, each in its own currency. Of the three amounts, two are zero."""

    series: Indices  # among the model's
    fx: Indices
    inverted: Flags
    quantities: Floats
    values: Floats
    sensitivities: Floats

    @classmethod
    def of_values(cls, values: Floats) -> Self:
        """One value for each of the model's series, in the book's currency."""
        held = np.flatnonzero(values)
        none = np.zeros(len(held))
        return cls(held, np.full(len(held), NO_FX), none != 0, none, values[held], none)

    @property
    def places(self) -> Indices:
        return np.union1d(self.series, self.fx[self.fx != NO_FX])

    def valued(self, prices: Floats, conventions: Conventions) -> Book:
        """At the prices of all the model's series. A position is void if a price that it needs is
        NaN."""
        places, abroad = self.places, self.fx != NO_FX
        rates = np.where(abroad, prices[..., self.fx], 1.0)
        rates = rates ** np.where(self.inverted, -1, 1)
        held = np.where(self.quantities != 0, self.quantities * prices[..., self.series], 0.0)
        values = self.values + held
        relative = conventions.relative[self.series]
        exposures = np.where(relative, values, self.quantities + self.sensitivities)
        return Book(
            places,
            conventions.at(places),
            np.searchsorted(places, self.series),
            np.where(abroad, np.searchsorted(places, self.fx), NO_FX),
            self.inverted,
            np.nan_to_num(values * rates),
            np.where(np.isnan(values * rates), 0.0, exposures * rates),
        )


def _grown(values: Floats, chosen: Flags) -> Floats:
    """In place."""
    np.minimum(values, _LARGEST_LOG, out=values, where=_mask(chosen))
    return np.asarray(np.expm1(values, out=values, where=_mask(chosen)))


def _logged(values: Floats, chosen: Flags) -> Floats:
    """In place."""
    np.maximum(values, _LEAST_GROWTH - 1, out=values, where=_mask(chosen))
    return np.asarray(np.log1p(values, out=values, where=_mask(chosen)))


def _mask(chosen: Flags) -> Flags | bool:
    """A plain True is several times as quick as an array of them."""
    return bool(chosen.all()) or chosen
