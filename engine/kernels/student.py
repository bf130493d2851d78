"""The tail of Student's t, 16 values at once: a forecast needs thousands for each row.

It is an incomplete beta function, by the continued fraction in Abramowitz and Stegun, 26.5.8.
"""

import math

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.simd import LANES, Lanes, anywhere, doubles, load, store

_MOST_TERMS = 500
_FURTHEST = 1e150


def student_tail(nu: Floats, log_peak: Floats, t: Floats) -> Floats:
    """P(T > |t|). `nu` and the log of the density at 0 are for the last axis of t."""
    tails = np.empty(t.shape)
    _tails(nu, log_peak, t.ravel(), tails.ravel(), np.empty((5, LANES)))
    return tails


@kernel
def _tails(nus: Floats, log_peaks: Floats, points: Floats, tails: Floats, work: Floats) -> None:
    component = 0
    for first in range(0, len(points), LANES):
        count = min(LANES, len(points) - first)
        store(work, 0, doubles(1))
        store(work, 1, doubles(1))
        store(work, 2, doubles(0))
        for lane in range(count):
            nu, t = nus[component], min(abs(points[first + lane]), _FURTHEST)
            area = t * math.exp(log_peaks[component] - (nu + 1) / 2 * math.log1p(t * t / nu))
            if t * t * (nu + 8) > 6 * nu:
                work[0, lane], work[1, lane], work[2, lane] = nu / 2, 0.5, nu / (nu + t * t)
                work[3, lane], tails[first + lane] = area / nu, 0.0
            else:  # the middle is quicker
                work[0, lane], work[1, lane], work[2, lane] = 0.5, nu / 2, t * t / (nu + t * t)
                work[3, lane], tails[first + lane] = -area, 0.5
            component = component + 1 if component + 1 < len(nus) else 0
        store(work, 4, _fraction(load(work, 0), load(work, 1), load(work, 2)))
        for lane in range(count):
            tails[first + lane] += work[3, lane] * work[4, lane]


@inline
def _fraction(a: Lanes, b: Lanes, x: Lanes) -> Lanes:
    """Its convergents' numerators and denominators, two terms at a time, rescaled after each."""
    below = (a + 1) / (a + 1 - (a + b) * x)
    above = value = below
    for m in range(1, _MOST_TERMS):
        middle = a + 2 * m
        common = x / ((middle - 1) * middle * (middle + 1))
        even = m * (b - m) * (middle + 1) * common
        odd = (a + m) * (a + b + m) * (middle - 1) * common
        above, below = value + even * above, 1 + even * below
        scale = 1 / (below - odd)
        change = (above - odd * value) * scale - value
        above, below, value = above * scale, below * scale, value + change
        if not anywhere(change * change > 1e-26 * value * value):
            break
    return value
