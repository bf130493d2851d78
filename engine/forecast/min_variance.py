"""Fully invested portfolios of least variance."""

import math
from dataclasses import dataclass

import daqp
import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.errors import InvalidInputError, require
from tempervol.engine.forecast.panel_forecast import PanelForecast
from tempervol.engine.forecast.portfolios import Scenarios
from tempervol.engine.lazy import cached_property
from tempervol.engine.smc.resampling import evenly_spaced

_EQUALITY = 5  # daqp's code for the sense of a constraint
_SPREAD_BUDGET = 300_000  # of covariance entries, over all the problems solved for the spread
_TOLERANCE = 1e-10
_FREE_DRAWS, _PIVOTS = 256, 4


def check_bounds(count: int, lower: float, upper: float) -> None:
    require(lower <= upper, f"the least weight, {lower:g}, is above the greatest, {upper:g}")
    for bound, feasible, side in (
        (upper, count * upper >= 1 - 1e-12, "at most"),
        (lower, count * lower <= 1 + 1e-12, "at least"),
    ):
        require(
            feasible,
            f"{count} weights of {side} {bound:g} each cannot add up to 1: "
            f"the bound must allow {1 / count:.6g}",
        )


def solve(covariance: Floats, lower: float = -math.inf, upper: float = math.inf) -> Floats:
    """The answer adds up to 1, keeps the bounds, and has passed the conditions for an optimum."""
    problem, count = _Problem(covariance, lower, upper), len(covariance)
    free = problem.best_given(np.zeros(count), np.ones(count, bool))[0]
    if lower <= free.min() and free.max() <= upper:
        return free
    if min(count * upper - 1, 1 - count * lower) < 1e-9:
        return np.full(count, 1 / count)
    return problem.checked(problem.feasible(problem.guess(free)))


@dataclass(frozen=True)
class _Problem:
    """Solved in units of each series' volatility, so that series of any scale can be mixed."""

    covariance: Floats
    lower: float
    upper: float

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def correlation(self) -> Floats:
        scaled = self.covariance / np.outer(self.deviations, self.deviations)
        return np.asarray(scaled + 1e-12 * np.eye(len(scaled)))

    def guess(self, otherwise: Floats) -> Floats:
        """The solver's answer, which may be inexact if the problem is badly scaled."""
        count, sizes = len(otherwise), self.deviations / np.exp(np.log(self.deviations).mean())
        bounds = (np.clip(bound * sizes, -1e30, 1e30) for bound in (self.upper, self.lower))
        scaled, _, status, _ = daqp.solve(
            self.correlation,
            np.zeros(count),
            (1 / sizes)[None].copy(),
            *(np.append(bound, 1.0) for bound in bounds),
            np.append(np.zeros(count), _EQUALITY).astype(np.intc),
            primal_tol=1e-11,
        )
        return np.asarray(scaled / sizes) if status > 0 and np.isfinite(scaled).all() else otherwise

    def feasible(self, weights: Floats) -> Floats:
        """Within the bounds. What they then lack of 1 goes to the calmest that have room for it."""
        for bound, side in ((self.lower, 1), (self.upper, -1)):
            weights = np.where(side * (weights - bound) < _TOLERANCE, bound, weights)
        at_bound = (weights == self.lower) | (weights == self.upper)
        for place in np.lexsort((self.deviations, at_bound)):
            if abs(lack := 1 - weights.sum()) < 1e-14:
                break
            weights[place] = min(max(weights[place] + lack, self.lower), self.upper)
        return weights

    def best_given(
        self, weights: Floats, free: Flags, slopes: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The best values for the `free` weights, whatever their bounds, and how much each other
        weight would gain by leaving its bound. `slopes` add a linear term to half the variance."""
        sizes, held = self.deviations, np.where(free, 0, weights)
        pulls = self.correlation @ (held * sizes) + slopes / sizes
        sides = np.column_stack((1 / sizes[free], pulls[free]))
        part = self.correlation if free.all() else self.correlation[np.ix_(free, free)]
        least, hedge = np.linalg.solve(part, sides).T / sizes[free]
        price = (1 - held.sum() + hedge.sum()) / least.sum()
        held[free] = price * least - hedge
        held[free] += (1 - held.sum()) * least / least.sum()
        slack = sizes * (self.correlation @ (held * sizes)) + slopes - price
        slack /= sizes * (np.abs(held) @ sizes) + abs(price)
        return held, np.where(free, 0, np.where(held <= self.lower, -slack, slack))

    def checked(self, weights: Floats) -> Floats:
        """By the primal active-set method, which ends at once if these weights are the best."""
        free = (self.lower < weights) & (weights < self.upper)
        free[self.deviations.argmin()] |= not free.any()
        for _ in range(20 * len(weights)):
            best, gains = self.best_given(weights, free)
            bounded = np.clip(best, self.lower, self.upper)
            if (beyond := np.flatnonzero(bounded != best)).size and free.sum() > 1:
                room = (bounded - weights)[beyond] / (best - weights)[beyond]
                first = beyond[room.argmin()]
                weights = np.clip(weights + room.min() * (best - weights), self.lower, self.upper)
                weights[first], free[first] = bounded[first], False
            elif gains.max() > _TOLERANCE:
                weights, free[gains.argmax()] = bounded, True
            elif abs(bounded.sum() - 1) < 1e-9 * np.abs(bounded).sum():
                return np.asarray(bounded)
        raise InvalidInputError(
            "no portfolio within these bounds passed the check for the least variance: "
            "some series are too nearly copies of others"
        )

    def nearby(self, weights: Floats, slopes: Floats) -> Floats:
        """About the best under these `slopes`, by a few block pivots from the best under none."""
        free = (self.lower < weights) & (weights < self.upper)
        for _ in range(_PIVOTS):
            if not free.any():
                break
            best, gains = self.best_given(weights, free, slopes)
            weights, before = np.clip(best, self.lower, self.upper), free
            if ((free := (free & (weights == best)) | (gains > _TOLERANCE)) == before).all():
                break
        return self.feasible(weights)


def for_each_draw(
    scenarios: Scenarios, chosen: Flags, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """The weights (chosen series, draws) under draws of the covariance, and their chances."""
    loadings, idiosyncratic, common = (
        scenarios.loadings[chosen],
        scenarios.idiosyncratic[chosen, 0],
        scenarios.common[:, 0],
    )
    if lower == -math.inf and upper == math.inf:
        mean, _ = factor_posterior(
            loadings, 1 / idiosyncratic, 1 / common, np.ones((len(idiosyncratic), 1))
        )
        holdings = (1 - np.einsum("skm,km->sm", loadings, mean)) / idiosyncratic
        return holdings / holdings.sum(axis=0), scenarios.weights
    count = min(max(_SPREAD_BUDGET // len(idiosyncratic) ** 2, 32), 64)
    particles = evenly_spaced(scenarios.weights, count)
    scaled = loadings * np.sqrt(common)
    draws = [
        solve(scaled[..., m] @ scaled[..., m].T + np.diag(idiosyncratic[:, m]), lower, upper)
        for m in particles
    ]
    return np.transpose(draws), np.full(count, 1 / count)


def with_errors(
    forecast: PanelForecast, chosen: Flags, lower: float, upper: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The best weights, and equally likely draws (chosen series, draws) of those that would be best
    if the covariance were known, to the first order in its error."""
    covariance, bounds = forecast.covariance[np.ix_(chosen, chosen)], (lower, upper)
    problem, best = _Problem(covariance, *bounds), solve(covariance, *bounds)
    holdings, bounded = np.zeros(len(chosen)), np.isfinite(bounds).any()
    holdings[chosen] = best
    inside = max(int(np.sum((lower < best) & (best < upper))), 1)
    count = min(max(_SPREAD_BUDGET // inside**2, 16), 64) if bounded else _FREE_DRAWS
    slopes = forecast.covariance_errors(holdings, count, rng)[:, chosen]
    if bounded:
        draws = np.transpose([problem.nearby(best, each) for each in slopes])
    else:
        sizes = problem.deviations[:, None]
        hedges = np.linalg.solve(problem.correlation, slopes.T / sizes) / sizes
        draws = np.outer(best, 1 + hedges.sum(axis=0)) - hedges
    return best, draws
