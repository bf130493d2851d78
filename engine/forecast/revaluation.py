"""A book's VaR, ES and contributions, with every position revalued exactly in each scenario.

To the first order a book is a portfolio, whose law the model gives without sampling. So the
scenarios are stratified on that portfolio's return: each is a draw of about the right rank, moved
along the series' betas to an exact quantile. Only the convexity is left to Monte Carlo, and a far
tail is as well covered as the middle.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads a part when it is first used
from scipy import special

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.data.positions import Book
from tempervol.engine.forecast.joint import JointForecast
from tempervol.engine.forecast.mixture import Mixture, Risk

BATCHES = 16  # of scenarios that share no draw. Their spread gives the Monte Carlo error
_KNOTS = 64
_BANDWIDTH = 0.15  # in normal scores: the scenarios that count as being at the VaR

# Under heavy tails exp(return) has no mean, so a short position would have no ES. Returns rarer
# than this, and than this share of the tail, are put at their mean.
_RAREST, _RAREST_SHARE = 1e-5, 1e-3


@dataclass(frozen=True)
class PositionRisk:
    """A position's part of a book's risk, in money. Over all positions they add up to the whole."""

    value: float
    volatility: float
    var: float
    es: float
    share: float  # of the variance
    es_standard_error: float


@dataclass(frozen=True)
class BookRisk:
    volatility: float
    var: float
    es: float
    standard_error: float
    es_standard_error: float
    contributions: list[PositionRisk]
    rarest_share: float  # of the ES, that comes from the rarest hundredth of the tail

    @classmethod
    def none(cls, book: Book) -> "BookRisk":
        parts = [PositionRisk(value, 0.0, 0.0, 0.0, 0.0, 0.0) for value in book.values.tolist()]
        return cls(0.0, 0.0, 0.0, 0.0, 0.0, parts, 0.0)


def book_risk(
    joint: JointForecast, book: Book, level: float, draws: Floats, drags: Floats | None = None
) -> BookRisk:
    """`draws` (a multiple of BATCHES, places) are equally likely returns under `joint`.

    If they are sums of simple returns, `drags` is how far each exceeds the log of its growth.
    """
    deltas, tail = book.deltas(), 1 - level
    anchor = deltas / np.abs(deltas).max() if deltas.any() else np.eye(1, len(deltas))[0]
    holdings = np.zeros(len(joint.covariance))
    holdings[book.places] = anchor
    law = joint.predictive(holdings)
    served = law.risk(level)

    linear, chances, ranks = _strata(law, served, len(draws))
    drawn = draws @ anchor
    sources = np.argsort(drawn)[ranks]
    betas = joint.covariance[np.ix_(book.places, book.places)] @ anchor
    returns = draws[sources] + np.outer(linear - drawn[sources], betas / (betas @ anchor))
    conventions = book.conventions
    if drags is None:
        parts = book.pnl(conventions.moves(returns))
    else:
        parts = book.pnl(conventions.compounded(returns * conventions.sizes - drags[sources]))
    pnl = parts.sum(axis=1)
    if np.ptp(pnl) <= 1e-12 * np.abs(parts[[0, -1]]).sum():
        return BookRisk.none(book)

    # Each position's part is corrected by the error that the same scenarios make in the
    # portfolio's contributions, which are known.
    own, first_order = _measures(pnl, chances, tail), _measures(linear, chances, tail)
    known = joint.contributions(holdings, law, served)
    table = np.array([(c.volatility, c.var, c.es, c.share) for c in known])[book.places].T
    exact = np.vstack((table[:3], np.tile(table[1:3], (BATCHES, 1))))
    exact += np.outer(first_order @ linear - exact.sum(axis=1), table[3])
    held = np.abs(anchor) > 1e-9
    errors = np.where(held, exact / np.where(held, anchor, 1) - first_order @ returns, 0)
    shares = own @ parts + book.linear_pnl(errors)
    shares[0] *= law.volatility / (first_order[0] @ linear)
    totals = shares.sum(axis=1)

    near = tail * np.array([0.8, 1.25, 0.01])
    quantiles, linear_quantiles = (_quantiles(each, chances, near) for each in (pnl, linear))
    slopes = (
        np.diff(quantiles)[0] / np.diff(linear_quantiles)[0],
        (totals[2] - totals[1]) / (served.es - served.var),
    )
    noise = totals[3:].reshape(BATCHES, 2).std(axis=0, ddof=1) / np.sqrt(BATCHES)
    total_errors = np.hypot(noise, np.multiply(slopes, _errors(served)))
    part_errors = np.hypot(
        shares[4::2].std(axis=0, ddof=1) / np.sqrt(BATCHES),
        shares[2] * slopes[1] * served.es_standard_error / (totals[2] or 1),
    )
    columns = np.vstack((book.values, shares[:3], shares[0] / totals[0], part_errors))
    rarest = (own[2] * pnl)[pnl < quantiles[2]].sum()
    volatility, var, es, error, es_error = np.append(totals[:3], total_errors).tolist()
    var, es = np.minimum([var, max(es, var)], -pnl.min()).tolist()  # whatever the rounding
    positions = [PositionRisk(*row) for row in columns.T.tolist()]
    return BookRisk(volatility, var, es, error, es_error, positions, float(rarest) / (es or 1))


def _errors(risk: Risk) -> tuple[float, float]:
    return risk.standard_error, risk.es_standard_error


def _strata(law: Mixture, served: Risk, count: int) -> tuple[Floats, Floats, Indices]:
    """The portfolio's returns at even normal scores, their chances, and the rank of a draw for
    each. Stratum k takes a draw whose rank is k too, modulo BATCHES."""
    rarest = min(_RAREST, _RAREST_SHARE * (1 - served.level))
    lower, upper = law.risk(1 - rarest), law._times(-1).risk(1 - rarest)
    centre, core, edge = law.mean, law._core, -float(special.ndtri(rarest))
    ends = np.arcsinh((np.array([-lower.var, upper.var]) - centre) / core)
    knots = np.linspace(ends[0], ends[1], _KNOTS)
    at_var = np.arcsinh((served.quantile - centre) / core)
    knots[1 + np.abs(knots[1:-1] - at_var).argmin()] = at_var
    scores, kept = np.unique(special.ndtri(law.cdf(centre + core * np.sinh(knots))), True)
    curve = scipy.interpolate.PchipInterpolator(scores, knots[kept])

    z = np.linspace(-edge - 1, edge + 1, count)
    inner = centre + core * np.sinh(curve(np.clip(z, -edge, edge)))
    returns = np.select([z < -edge, z > edge], [-lower.es, upper.es], inner)
    groups = np.minimum(special.ndtr(z) * count, count - 1).astype(np.intp) // BATCHES
    chances = np.exp(-z * z / 2)
    return returns, chances / chances.sum(), groups * BATCHES + np.arange(count) % BATCHES


def _measures(pnl: Floats, chances: Floats, tail: float) -> Floats:
    """Weights on the scenarios that turn their P&L into the volatility, the VaR and the ES, and
    then into the VaR and the ES of each batch."""
    weights = np.zeros((3 + 2 * BATCHES, len(pnl)))
    centred = pnl - chances @ pnl
    weights[0] = chances * centred / np.sqrt(chances @ np.square(centred))
    weights[1:3] = _tail_weights(pnl, chances, tail)
    for batch in range(BATCHES):
        own = slice(batch, None, BATCHES)
        weights[3 + 2 * batch : 5 + 2 * batch, own] = _tail_weights(pnl[own], chances[own], tail)
    return weights


def _tail_weights(pnl: Floats, chances: Floats, tail: float) -> Floats:
    """Euler's allocation. At the VaR it is a local linear regression on the book's P&L."""
    order = np.argsort(pnl, kind="stable")
    ranked, mass = pnl[order], chances[order] / chances.sum()
    below = np.cumsum(mass) - mass
    middles = np.minimum(below + mass / 2, 1 - 1e-15)
    distances = np.square((special.ndtri(middles) - special.ndtri(tail)) / _BANDWIDTH)
    near = mass * np.exp((distances.min() - distances) / 2)
    near /= near.sum()
    offsets = ranked - near @ ranked
    offsets -= near @ offsets  # what rounding left, when a whole position is all but lost
    spread = near @ np.square(offsets)
    if spread > (1e-12 * (near @ ranked)) ** 2:
        near *= 1 + offsets * np.interp(tail, middles, offsets) / spread
    weights = np.empty((2, len(pnl)))
    weights[:, order] = -near, -np.clip(tail - below, 0, mass) / tail
    return weights


def _quantiles(values: Floats, chances: Floats, probabilities: Floats) -> Floats:
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(chances[order]) - chances[order] / 2
    return np.asarray(np.interp(probabilities, middles, values[order]))
