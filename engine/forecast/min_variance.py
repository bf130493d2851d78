"""Fully invested portfolios of least variance."""

import math

import daqp
import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.engine.distributions.factors import factor_posterior
from tempervol.engine.errors import require
from tempervol.engine.forecast.portfolios import Scenarios
from tempervol.engine.smc.resampling import evenly_spaced

_EQUALITY = 5  # daqp's code for the sense of a constraint
_SPREAD_BUDGET = 300_000  # of covariance entries, over all the problems solved for the spread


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
    """In units of each series' volatility, so that series of any scale can be mixed."""
    count, deviations = len(covariance), np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviations, deviations) + 1e-12 * np.eye(count)
    free = np.linalg.solve(correlation, 1 / deviations) / deviations
    free /= free.sum()
    if lower <= free.min() and free.max() <= upper:
        return np.asarray(free)
    if min(count * upper - 1, 1 - count * lower) < 1e-9:
        return np.full(count, 1 / count)
    sizes = deviations / np.exp(np.log(deviations).mean())
    bounds = [np.append(np.clip(bound * sizes, -1e30, 1e30), 1.0) for bound in (upper, lower)]
    sense = np.append(np.zeros(count), _EQUALITY).astype(np.intc)
    budget = (1 / sizes)[None].copy()
    scaled, _, status, _ = daqp.solve(
        correlation, np.zeros(count), budget, *bounds, sense, primal_tol=1e-11
    )
    require(status > 0, f"no portfolio within these bounds could be found (solver status {status})")
    return np.asarray(np.clip(scaled / sizes, lower, upper))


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
