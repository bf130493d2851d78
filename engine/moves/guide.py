"""The Gaussian stand-ins that steer the tuned moves, and the starting point of a batch fit."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize

from tempervol.engine.arrays import Floats, Indices
from tempervol.engine.kernels.chain import Sites
from tempervol.engine.kernels.stand_ins import fit_stand_ins
from tempervol.engine.models.prior import ChainPrior
from tempervol.engine.models.sv import Likelihood, chain_law, typical_log_variance
from tempervol.engine.moves.student import Student

_MISFIT_A_SPAN = 0.1  # the variance of the log weights that the filter lets build up
_LONGEST_SPAN = 100


@dataclass(frozen=True)
class Guide:
    sites: Sites
    cuts: Indices  # where the conditional filter resamples


class _Marginals:
    """The mean and variance of each state under q, improved in place as the law changes."""

    def __init__(self, likelihood: Likelihood, level: float) -> None:
        self.likelihood = likelihood
        pressure = np.log(likelihood.exponents * likelihood.squares + 1e-300)
        self.mean = np.maximum(level, pressure - 2)  # Newton steps overshoot less from above
        self.variance, self.precision = np.zeros((2, len(likelihood)))

    def fit(self, law: Floats, tolerance: float) -> float:
        data, work = self.likelihood, np.empty((2, len(self.mean)))
        marginals = self.mean, self.variance, self.precision
        return fit_stand_ins(law, data.exponents, data.squares, *marginals, work, tolerance)


def typical_law(laws: Floats, weights: Floats) -> Floats:
    """One law to stand for the cloud's (5, members). Its first state has their whole spread."""
    mu, phi, tau2, shift, variance = (laws * weights).sum(axis=1)
    between = (np.square(laws[0] + laws[3] - mu - shift) * weights).sum()
    return np.array([mu, phi, tau2, shift, min(variance + between, 100.0)])


def fit_guide(law: Floats, likelihood: Likelihood) -> Guide:
    """Stand-ins for one law, to be shared by the whole cloud."""
    fitted = _Marginals(likelihood, law[0] + law[3])
    fitted.fit(law, tolerance=1e-2)
    slope = fitted.precision - likelihood.exponents / 2
    rows = likelihood.exponents, likelihood.squares, fitted.mean, slope, fitted.precision

    # The first term that a stand-in misses is cubic, with this variance.
    misfit = np.square(fitted.precision) * fitted.variance**3 / 6
    spans = np.cumsum(misfit / _MISFIT_A_SPAN + 1 / _LONGEST_SPAN).astype(np.intp)
    cuts = np.concatenate(([0], np.flatnonzero(np.diff(spans[:-1], prepend=0)) + 1, [len(spans)]))
    return Guide(Sites(*np.array(rows, np.float32)), cuts)


def approximate_posterior(prior: ChainPrior, likelihood: Likelihood) -> Student:
    """A heavy-tailed fit to p(theta | y), from the peak and curvature of the variational bound."""
    seen = likelihood.squares[likelihood.exponents > 0]
    level = typical_log_variance(seen) if len(seen) else 0.0
    margin = 0.01 * (prior.upper - prior.lower)
    mu = np.clip(level, prior.lower + margin, prior.upper - margin)
    start = [[mu], [(prior.a - prior.b) / (prior.a + prior.b)], [prior.scale / prior.shape]]
    marginals = _Marginals(likelihood, level)

    def cost(point: Floats) -> float:
        free = point[:, None]
        bound = marginals.fit(chain_law(prior.natural(free))[:, 0].copy(), tolerance=1e-4)
        return float(-bound - prior.log_density(free)[0])

    bounds = [(-15, 15), (-12, 12), (-16, 4)]
    first = prior.free(np.array(start))[:, 0]
    options = {"eps": 1e-4, "ftol": 1e-7, "maxfun": 400}
    peak = optimize.minimize(cost, first, method="L-BFGS-B", bounds=bounds, options=options).x

    step, signs = 0.02 * np.eye(3), list(product((1, -1), repeat=2))
    curvature = np.zeros((3, 3))
    for i, j in zip(*np.tril_indices(3), strict=True):
        corners = sum(a * b * cost(peak + a * step[i] + b * step[j]) for a, b in signs)
        curvature[i, j] = corners / (4 * step[i, i] * step[j, j])
    sharpness, axes = np.linalg.eigh(curvature)
    scale = 1.3 * (axes / np.maximum(sharpness, 0.25)) @ axes.T
    return Student(peak[:, None], np.linalg.cholesky(scale))
