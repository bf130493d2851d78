"""Fits the Gaussian stand-ins: the variational approximation to one AR(1) path's posterior."""

import math

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.chain import LOG_TWO_PI
from tempervol.engine.kernels.compiler import inline, kernel

_MOST_ROUNDS = 60


@kernel
def fit_stand_ins(
    law: Floats,
    exponents: Floats,
    squares: Floats,
    mean: Floats,
    variance: Floats,
    precision: Floats,
    work: Floats,
    tolerance: float,
) -> float:
    """Improve `mean` and `variance` in place until q has them as its marginals.

    Each stand-in takes the expected slope and curvature of its log likelihood under those
    marginals: `precision` gets the curvature, and the slope is precision - exponent / 2.
    Returns the variational lower bound on log p(y | theta). `work` is shaped (2, time).
    """
    bound = 0.0
    for _ in range(_MOST_ROUNDS):
        _look_ahead(law, exponents, squares, mean, variance, precision, work)
        bound, change = _step(law, exponents, mean, variance, precision, work)
        if change < tolerance:
            break
    return bound


@inline
def _look_ahead(
    law: Floats,
    exponents: Floats,
    squares: Floats,
    mean: Floats,
    variance: Floats,
    precision: Floats,
    work: Floats,
) -> None:
    mu, phi, tau2, _, first_variance = law
    information = shift = 0.0
    for t in range(len(mean) - 1, -1, -1):
        own = 0.5 * exponents[t] * squares[t] * math.exp(min(variance[t] / 2 - mean[t], 60.0))
        precision[t] = own
        information += own
        shift += own - 0.5 * exponents[t] + own * (mean[t] - mu)
        prior_variance = tau2 if t else first_variance
        shrink = 1 / (1 + prior_variance * information)
        work[0, t], work[1, t] = shrink, prior_variance * shift
        information *= phi * phi * shrink
        shift *= phi * shrink


@inline
def _step(
    law: Floats, exponents: Floats, mean: Floats, variance: Floats, precision: Floats, work: Floats
) -> tuple[float, float]:
    """Move the marginals towards those of q, in steps short enough not to overshoot."""
    mu, phi, tau2, prior_mean, prior_variance = law
    bound = change = inherited = 0.0
    for t in range(len(mean)):
        shrink = work[0, t]
        centred = shrink * (prior_mean + work[1, t])
        spread = shrink * (prior_variance + shrink * inherited)
        shock = (centred - prior_mean) ** 2 + (1 - shrink) ** 2 * inherited
        bound -= 0.5 * (shrink - 1 - math.log(shrink) + shock / prior_variance)
        shift, widening = mu + centred - mean[t], spread - variance[t]
        bound -= 0.5 * exponents[t] * (LOG_TWO_PI + mu + centred)
        bound -= precision[t] * (1 - shift + widening / 2)  # exact once nothing changes
        change = max(change, abs(shift), abs(widening))
        mean[t] += min(max(shift, -1.0), 1.0)
        variance[t] += min(widening / (1 + spread / 2), 1.0)
        prior_mean, prior_variance, inherited = phi * centred, tau2, phi * phi * spread
    return bound, change
