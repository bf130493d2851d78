"""What a fit says of a book: its risk in money, and what it would make of some shocks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.data.positions import Book, Conventions
from tempervol.engine.evaluation.scores import BAND
from tempervol.engine.forecast import factor_draws
from tempervol.engine.forecast.joint import JointForecast
from tempervol.engine.forecast.panel_forecast import PanelForecast
from tempervol.engine.forecast.portfolios import Scenarios
from tempervol.engine.forecast.revaluation import BATCHES, BookRisk, PositionRisk, book_risk
from tempervol.engine.models.fit import Fit
from tempervol.engine.smc.streams import Streams

__all__ = ["BookRisk", "PositionRisk", "Stress", "risk", "stress"]

_FEWEST_PATHS, _FEWEST_DRAWS, _MOST_DRAWS = 2**10, 2**12, 2**15
_VALUES_DRAWN, _VALUES_OF_PATHS, _VALUES_AT_ONCE = 2**20, 2**22, 2**22
_STREAM = 2**63  # past the seeds that the service lets `simulate` have


@dataclass(frozen=True)
class Stress:
    expected_pnl: float
    lower: float
    upper: float
    standard_error: float
    contributions: Floats  # each position's expected P&L
    moves: Floats  # each series' expected move. NaN for one that has had no return
    move_bands: Floats  # (2, series)
    deviations: dict[int, float]  # each shock, in standard deviations of its series


def risk(fit: Fit, book: Book, level: float, horizon: int) -> BookRisk:
    joint = _joint(fit, book.places, horizon)
    if not book.exposures.any():
        return BookRisk.none(book)
    if horizon > 1 and book.conventions.simple.any():
        return book_risk(joint, book, level, *_along_paths(fit, book, horizon))
    return book_risk(joint, book, level, _draws(fit, joint, book.places, {}))


def stress(
    fit: Fit, book: Book, conventions: Conventions, shocks: Mapping[int, float], horizon: int
) -> Stress:
    """`shocks` are moves, by the places of their series. `conventions` are of all the series."""
    shocked, seen = np.array([*shocks], np.intp), np.flatnonzero(fit._seen)
    joint, sizes = _joint(fit, np.union1d(book.places, shocked), horizon), [*shocks.values()]
    returns = conventions.at(shocked).returns(np.array(sizes, float))
    given = dict(zip(shocks, returns.tolist(), strict=True))
    moves = conventions.at(seen).moves(_draws(fit, joint, seen, given))
    moves[:, np.searchsorted(seen, shocked)] = sizes
    parts = book.pnl(moves.take(np.searchsorted(seen, book.places), axis=1))
    pnl, table = parts.sum(axis=1), np.full((3, len(fit._seen)), np.nan)
    ranked = np.sort(np.ascontiguousarray(moves.T), axis=1)
    table[:, seen] = ranked.mean(axis=1), *(ranked[:, int(p * len(pnl))] for p in BAND)
    table[:, shocked] = sizes
    lower, upper = np.quantile(pnl, BAND).tolist()
    deviations = np.abs(returns) / np.sqrt(np.diag(joint.covariance)[shocked])
    return Stress(
        expected_pnl=float(np.clip(pnl.mean(), pnl.min(), pnl.max())),
        lower=lower,
        upper=upper,
        standard_error=float((pnl - pnl[0]).std() / np.sqrt(len(pnl))),
        contributions=parts.mean(axis=0),
        moves=table[0],
        move_bands=table[1:],
        deviations=dict(zip(shocks, deviations.tolist(), strict=True)),
    )


def _joint(fit: Fit, places: Indices, horizon: int) -> JointForecast:
    """Refuses a series that has had no return."""
    joint = fit._ahead(horizon, True)
    if len(places):
        fit._holdings({fit.model.series_names[place]: 1.0 for place in places})
    return joint


def _draws(fit: Fit, joint: JointForecast, places: Indices, given: Mapping[int, float]) -> Floats:
    """With one series, or all of them given, there is nothing left to chance."""
    if len(places) <= max(len(given), 1):
        return np.zeros((_FEWEST_DRAWS, len(places)))
    rng = Streams(fit.model.seed, fit.t).simulation(_STREAM)
    count = _count(_VALUES_DRAWN // len(places), _FEWEST_DRAWS)
    if isinstance(joint, PanelForecast):
        return joint.draw(count, rng, places, given)
    assert isinstance(joint, Scenarios)
    return factor_draws.draw(joint, count, rng, places, given)


def _along_paths(fit: Fit, book: Book, horizon: int) -> tuple[Floats, Floats]:
    """Simple returns compound, so their sum does not tell a position's value."""
    values, conventions = horizon * len(fit.model.series_names), book.conventions
    count = _count(_VALUES_OF_PATHS // values, _FEWEST_PATHS)
    at_once = max(_VALUES_AT_ONCE // values, 1)
    sums, growths = [], []
    for first in range(0, count, at_once):
        paths = fit.simulate(horizon, min(at_once, count - first), seed=_STREAM + first)
        paths = paths.reshape(len(paths), horizon, -1).take(book.places, axis=2)
        sums.append(paths.sum(axis=1))
        growths.append(conventions.additive(paths).sum(axis=1))
    returns = np.concatenate(sums)
    return returns, returns * conventions.sizes - np.concatenate(growths)


def _count(affordable: int, fewest: int) -> int:
    return min(max(affordable, fewest), _MOST_DRAWS) // BATCHES * BATCHES
