"""What the path kernels share: an AR(1) log variance, its observations, and their stand-ins.

With a Gaussian stand-in for each observation, the path's posterior becomes a Gaussian Markov
chain q(x | theta). The kernels propose from q and correct by the true likelihood, so a poor
stand-in costs speed and never exactness.
"""

import math
from typing import NamedTuple

from tempervol.engine.arrays import Singles
from tempervol.engine.kernels.compiler import inline
from tempervol.engine.kernels.elementary import exp
from tempervol.engine.kernels.simd import Lanes, load, singles, store

LOG_TWO_PI = math.log(2 * math.pi)


class Sites(NamedTuple):
    """One entry a time step. The stand-in is exp(slope u - precision u^2 / 2), u = x - centre."""

    exponent: Singles  # the power on the likelihood (the paper's a); 0 for a missing value
    square: Singles  # the squared return
    centre: Singles
    slope: Singles
    precision: Singles


@inline
def unpack(law: Singles) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """mu, phi, tau2, and the mean (less mu) and variance of the first state."""
    return load(law, 0), load(law, 1), load(law, 2), load(law, 3), load(law, 4)


@inline
def log_likelihood(sites: Sites, t: int, x: Lanes) -> Lanes:
    return -0.5 * load(sites.exponent, t) * (LOG_TWO_PI + x + load(sites.square, t) * exp(0 - x))


@inline
def log_misfit(sites: Sites, t: int, x: Lanes) -> Lanes:
    """The log likelihood less its stand-in."""
    u = x - load(sites.centre, t)
    stand_in = u * (load(sites.slope, t) - 0.5 * load(sites.precision, t) * u)
    return log_likelihood(sites, t, x) - stand_in


@inline
def look_ahead(law: Singles, sites: Sites, gain: Singles, pull: Singles) -> None:
    """Fill `gain` and `pull` (time, 16), by a backward information filter, so that under q

    x[t] - mu ~ N(gain[t] (mean + pull[t]), gain[t] variance),

    where mean and variance are those of x[t] - mu given x[t - 1] under the AR(1) law.
    """
    mu, phi, tau2, _, first_variance = unpack(law)
    precision, shift = singles(0), singles(0)
    for t in range(len(gain) - 1, -1, -1):
        own = load(sites.precision, t)
        precision += own
        shift += load(sites.slope, t) + own * (load(sites.centre, t) - mu)
        variance = tau2 if t else first_variance
        shrink = 1 / (1 + variance * precision)
        store(gain, t, shrink)
        store(pull, t, variance * shift)
        precision = phi * phi * precision * shrink
        shift = phi * shift * shrink
