"""The Gaussian site approximations that steer the tuned moves, and the start of a batch fit."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.guiding import span_cuts
from tempervol.engine.kernels.layout import group_count
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.kernels.process import Sites
from tempervol.engine.kernels.simd import LANES
from tempervol.engine.kernels.site_approximations import (
    MOST_ROUNDS,
    TOLERANCE,
    fit_site_approximations,
)
from tempervol.engine.structures.process import VolatilityProcess, typical_log_variance
from tempervol.engine.variational.student import Student

_ROUNDS_A_PARTICLE = 2
FEWEST_WITH_A_MEAN = 10
_WIDEST = 100.0  # the variance of a state under q


@dataclass(frozen=True)
class Guide:
    sites: Sites
    variances: Singles  # of the states under q

    @classmethod
    def blank(cls, sites: Sites, groups: int) -> "Guide":
        blank = np.zeros((4, groups, len(sites.exponent), LANES), np.float32)
        return cls(Sites(*sites[:-3], blank[0], blank[1], blank[2]), blank[3])

    def expected_precisions(self, process: VolatilityProcess) -> Floats:
        """Of a shared guide: the mean of exp(-x) at each return."""
        logs = np.asarray(np.minimum(self.variances, 4) / 2 - self.sites.centre, np.float32)
        return np.exp(np.clip(process.at_returns(logs)[0, :, 0], -40, 40), dtype=float)

    def filter(self, particles: int) -> Filter:
        """A filter that resamples whenever enough misfit has built up."""
        return Filter(self.sites, span_cuts(self.sites.precision, self.variances), particles)


def shared_guide(process: VolatilityProcess, law: Singles, sites: Sites) -> Guide:
    """One guide for the whole cloud, whose particles all observe the same residuals."""
    guide, older = Guide.blank(sites, 1), np.count_nonzero(sites.exponent[:-1])
    if "mean" not in process.prior.names or older >= FEWEST_WITH_A_MEAN:
        fit_site_approximations(
            law, guide.sites, guide.variances, MOST_ROUNDS, TOLERANCE, fresh=True
        )
    return guide


def own_guides(laws: Singles, sites: Sites, rounds: int = _ROUNDS_A_PARTICLE) -> Guide:
    """A guide for each particle, which depends on nothing but its law and its residuals."""
    guide = Guide.blank(sites, max(len(laws), len(sites.residual)))
    fit_site_approximations(laws, guide.sites, guide.variances, rounds, 0.0, fresh=True)
    return guide


def approximate_posterior(process: VolatilityProcess, sites: Sites) -> Student:
    """A heavy-tailed fit to p(theta | y), from the peak and curvature of the variational bound.

    The points of each finite difference are evaluated together, one to a lane.
    """
    prior, size = process.prior, len(process.prior)
    guide = Guide.blank(sites, group_count(2 * size + 1))
    origin, scale = _first_guess(process, sites)
    step = 0.04 * np.eye(size)
    stencil = np.hstack((np.zeros((size, 1)), step, -step))

    def cost(point: Floats) -> tuple[float, Floats]:
        free = origin + scale * (point[:, None] + stencil)
        laws, fresh = process.laws(prior.natural(free)), not guide.variances.any()
        bounds = fit_site_approximations(
            laws, guide.sites, guide.variances, MOST_ROUNDS, 2e-3, fresh=fresh
        )
        costs = -bounds[: free.shape[1]] - prior.log_density(free)
        if not (np.isfinite(costs).all() and guide.variances.max() < _WIDEST):
            guide.variances[:] = 0  # the fit has diverged, and its bound means nothing
            return 1e12, point
        return costs[0], (costs[1 : size + 1] - costs[size + 1 :]) / (2 * step[0, 0])

    limits = (np.hstack((prior.lowest, prior.highest)) - origin) / scale + [0.2, -0.2]
    start = np.clip(np.zeros(size), *limits.T)
    first = cost(start)
    steepness = max(float(np.linalg.norm(first[1])), 1.0)

    def gentle(point: Floats) -> tuple[float, Floats]:
        """L-BFGS-B's first step is the gradient itself, which would reach a far corner."""
        value, gradient = first if (point == start).all() else cost(point)
        return value / steepness, gradient / steepness

    options = {"ftol": 1e-7, "gtol": 0.2 / steepness, "maxfun": 80}
    found = optimize.minimize(gentle, start, jac=True, bounds=limits, options=options)
    peak, slope = found.x, found.jac * steepness

    curvature = np.array([cost(peak + 2 * row)[1] - slope for row in step])
    sharpness, axes = np.linalg.eigh((curvature + curvature.T) / (4 * step[0, 0]))
    spread = 1.3 * (axes / np.clip(sharpness, 0.25, 1e8)) @ axes.T
    return Student(origin + scale * peak[:, None], scale * np.linalg.cholesky(spread))


def _first_guess(process: VolatilityProcess, sites: Sites) -> tuple[Floats, Floats]:
    """A free point to search from, and a rough scale for each coordinate."""
    prior, seen = process.prior, sites.residual[0, sites.exponent > 0, 0].astype(float)
    draws = prior.free(prior.draw(255, np.random.default_rng(0)))
    origin, scale = np.median(draws, axis=1, keepdims=True), np.ones((len(prior), 1))
    if len(seen) and "mu" in prior.names:
        mean = np.median(seen) if "mean" in prior.names and len(seen) > 2 else 0.0
        level = typical_log_variance(np.square(seen[seen != mean] - mean)) if np.ptp(seen) else 0
        lowest, highest = prior.priors["mu"].natural(np.array([-4.0, 4.0]))
        origin[0], scale[0] = prior.priors["mu"].free(np.clip(level, lowest, highest)), 0.3
        if "mean" in prior.names:
            row = prior.names.index("mean")
            origin[row], scale[row] = mean, 3 * np.exp(level / 2) / np.sqrt(len(seen))
    return origin, scale
