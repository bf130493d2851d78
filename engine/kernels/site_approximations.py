"""Fits the Gaussian site approximations: a variational approximation to each path's posterior.

Each site approximation is the parabola through its log likelihood at the three Gauss-Hermite points
of the state's marginal under q. That changes q, so the two are improved in turn.
"""

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.elementary import clip, exp, largest, log, maximum
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    law_of,
    linearise,
    log_likelihood,
    look_ahead,
    sites_of,
    step_variance,
)
from tempervol.engine.kernels.simd import LANES, Lanes, doubles, load, singles, sqrt, store, widen
from tempervol.engine.kernels.threads import launch

MOST_ROUNDS, TOLERANCE = 60, 1e-2  # for a guide that a whole cloud shares
_MEMORY = 0.9  # of the local average that the states start from


def fit_site_approximations(
    laws: Singles, sites: Sites, variances: Singles, rounds: int, tolerance: float, *, fresh: bool
) -> Floats:
    """Fit the sites' approximations in place, with `variances` (groups, time, 16) as q's marginals.

    Unless `fresh`, it goes on from the centres and variances that are there. It stops early once
    no marginal changes by `tolerance`. Returns each lane's lower bound on log p(y | theta).
    """
    groups, steps, _ = variances.shape
    bounds = np.empty((groups, LANES))
    inputs = laws, sites, variances, rounds, tolerance, fresh, bounds
    launch(fit_groups, groups, 2 * variances.size, *inputs, scratch=[(2, steps)])
    return bounds.ravel()


@kernel
def fit_groups(
    first: int,
    stop: int,
    laws: Singles,
    all_sites: Sites,
    variances: Singles,
    rounds: int,
    tolerance: float,
    fresh: bool,
    bounds: Floats,
    work: Singles,
) -> None:
    for group in range(first, stop):
        law, sites, variance = law_of(laws, group), sites_of(all_sites, group), variances[group]
        if fresh:
            _start(law, sites, variance, work)
        store(bounds, group, doubles(0))
        for done in range(rounds + 1):
            expected = _refit(law, sites, variance)
            if done == rounds:
                break
            look_ahead(law, sites, work[0], work[1])
            rest, change = _step(law, sites, variance, work)
            store(bounds, group, expected + rest)
            store(work[0], 0, change)
            if largest(work[0, 0]) < tolerance:
                break


@inline
def _start(law: Law, sites: Sites, variance: Singles, work: Singles) -> None:
    """Centre each state on the log of a local mean square, or higher: from above, Newton's steps
    are safe."""
    total, weight = singles(0), singles(0)
    for t in range(len(variance)):
        store(work[0], t, total)
        store(work[1], t, weight)
        total = _MEMORY * (total + _pressure(law, sites, t))
        weight = _MEMORY * (weight + load(sites.exponent, t))
    total, weight, level = singles(0), singles(0), 1e-3 * exp(law.mu)
    for t in range(len(variance) - 1, -1, -1):
        pressure = _pressure(law, sites, t)
        total, weight = _MEMORY * total + pressure, _MEMORY * weight + load(sites.exponent, t)
        average = (total + load(work[0], t) + level) / (weight + load(work[1], t) + 1e-3)
        store(sites.centre, t, log(maximum(average, 0.14 * pressure) + 1e-30))
        store(variance, t, sqrt(0.5 * law.tau2))


@inline
def _pressure(law: Law, sites: Sites, t: int) -> Lanes:
    residual = load(sites.residual, t) - law.location
    return load(sites.exponent, t) * residual * residual


@inline
def _refit(law: Law, sites: Sites, variance: Singles) -> Lanes:
    """Fit the site approximations to the marginals, and return the expected log likelihood."""
    expected = doubles(0)
    for t in range(len(variance)):
        centre, reach = load(sites.centre, t), sqrt(3 * clip(load(variance, t), 0.01, 2.0))
        middle = log_likelihood(law, sites, t, centre)
        below = log_likelihood(law, sites, t, centre - reach) - middle
        above = log_likelihood(law, sites, t, centre + reach) - middle
        precision = maximum(0 - (above + below) / (reach * reach), 0)
        store(sites.slope, t, (above - below) / (2 * reach))
        store(sites.precision, t, precision)
        expected += widen(middle - 0.5 * precision * load(variance, t))
    return expected


@inline
def _step(law: Law, sites: Sites, variance: Singles, work: Singles) -> tuple[Lanes, Lanes]:
    """Move the marginals towards those of q, in steps short enough not to overshoot.

    Returns the rest of the lower bound, and the largest change that was called for.
    """
    rest, change, mean, inherited = doubles(0), singles(0), law.first_mean, singles(0)
    for t in range(len(variance)):
        intercept, persistence = linearise(law, sites, t)
        shrink, own_variance = load(work[0], t), step_variance(law, sites, t)
        centred = shrink * (mean + load(work[1], t))
        spread = shrink * (own_variance + shrink * inherited)
        shock = (centred - mean) * (centred - mean) + (1 - shrink) * (1 - shrink) * inherited
        divergence = 0.5 * (shrink - 1 - log(shrink) + shock / own_variance)

        shift, widening = law.mu + centred - load(sites.centre, t), spread - load(variance, t)
        slope, precision = load(sites.slope, t), load(sites.precision, t)
        rest += widen(slope * shift - 0.5 * precision * (shift * shift + widening) - divergence)
        change = maximum(change, maximum(shift * shift, widening * widening))

        moved = clip(shift, -1.0, 1.0)
        store(sites.centre, t, load(sites.centre, t) + moved)
        store(sites.slope, t, slope - precision * moved)
        store(variance, t, load(variance, t) + widening / (1 + 0.5 * clip(spread, 0.0, 2.0)))
        mean, inherited = intercept + persistence * centred, persistence * persistence * spread
    return rest, sqrt(change)
