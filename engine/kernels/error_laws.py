"""The tails and densities of a mixture's components: normals, or Hansen's (1994) skewed t.

The skewed t is two halves of a t, scaled by 1 - skew and 1 + skew, with mean 0 and variance 1.
The tail of a t is an incomplete beta function. It is found for 16 components at once, by the
continued fraction in Abramowitz and Stegun, 26.5.8.
"""

import math

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.simd import LANES, Lanes, anywhere, doubles, load, store

# For an error z, stretch z + shift is on the side of the t that its sign says.
SKEW_T = "nu", "skew", "shift", "stretch", "log_height"
WORK = 8, LANES  # the shape of the working space

_MOST_TERMS = 500
_FURTHEST = 1e150
_LOG_NORMAL_PEAK = -0.5 * math.log(math.tau)
_RAISED = 12  # what is added to the argument of a gamma function before its series is used


def skew_t(nu: Floats, skew: Floats) -> Floats:
    """The rows named in SKEW_T."""
    rows = np.empty((len(SKEW_T), len(nu)))
    rows[0], rows[1] = nu, skew
    _complete(rows)
    return rows


@kernel
def _complete(rows: Floats) -> None:
    for k in range(rows.shape[1]):
        rows[2, k], rows[3, k], height = _constants(rows[0, k], rows[1, k])
        rows[4, k] = math.log(height)


@inline
def _constants(nu: float, skew: float) -> tuple[float, float, float]:
    """The shift, the stretch, and the density at its peak."""
    a, above, below = nu / 2, 1.0, 1.0
    for _ in range(_RAISED):  # gamma(a + 1/2) / gamma(a), by recurrence and Stirling's series
        a, above, below = a + 1, above * a, below * (a + 0.5)
    q = 1 / (a * a)
    series = (-1 / 8 + q * (1 / 192 + q * (-1 / 640 + q * (17 / 14336)))) / a
    peak = above / below * math.exp(series) * math.sqrt(a / (math.pi * (nu - 2)))
    shift = 4 * skew * peak * (nu - 2) / (nu - 1)
    stretch = math.sqrt(1 + 3 * skew * skew - shift * shift)
    return shift, stretch, peak * stretch


def tabulate(components: Floats, mass: Floats) -> Floats:
    """`components` has the rows location and scale, and for t errors also 1 / nu and skew.

    The table's rows are the mass, the location, the scale and the log density at the peak; and for
    t errors nu, the skew, the shift, the stretch, and what narrows a t to the variance 1.
    """
    table = np.empty((4 if len(components) == 2 else 9, len(mass)))
    table[0], table[1 : len(components) + 1] = mass, components
    _tabulate(table)
    return table


@kernel
def _tabulate(table: Floats) -> None:
    for k in range(table.shape[1]):
        if len(table) == 4:
            table[3, k] = _LOG_NORMAL_PEAK - math.log(table[2, k])
            continue
        nu, skew = 1 / table[3, k], table[4, k]
        table[6, k], table[7, k], height = _constants(nu, skew)
        table[3, k], table[4, k], table[5, k] = math.log(height / table[2, k]), nu, skew
        table[8, k] = math.sqrt(1 - 2 / nu)


def log_densities(table: Floats, x: Floats) -> Floats:
    """Each component's, along a new last axis. numpy is quicker at these than a kernel is."""
    z = (x[..., None] - table[1]) / table[2]
    if len(table) == 4:
        return np.asarray(table[3] - 0.5 * z * z)
    nu, skew, shift, stretch, narrowing = table[4:]
    centred = stretch * z + shift
    t = centred / np.where(centred < 0, (1 - skew) * narrowing, (1 + skew) * narrowing)
    return np.asarray(table[3] - (nu + 1) / 2 * np.log1p(t * t / nu))


@kernel
def evaluate_at(
    table: Floats, x: float, dense: bool, parts: Floats, work: Floats
) -> tuple[float, float, float]:
    """The mixture's chance below x, its chance above, and if `dense` its density.

    Unless `parts` is empty, it gets each component's chance below, and its mean of
    max(x - return, 0), which needs the density.
    """
    return _normals(table, x, dense, parts) if len(table) == 4 else _skewed(table, x, parts, work)


@inline
def _normals(table: Floats, x: float, dense: bool, parts: Floats) -> tuple[float, float, float]:
    lower = upper = total = 0.0
    for k in range(table.shape[1]):
        mass, scale = table[0, k], table[2, k]
        z = (x - table[1, k]) / scale
        outer = 0.5 * math.erfc(abs(z) * 0.5**0.5)
        below, above = (outer, 1 - outer) if z < 0 else (1 - outer, outer)
        density = math.exp(table[3, k] - 0.5 * z * z) if dense else 0.0
        lower, upper, total = lower + mass * below, upper + mass * above, total + mass * density
        if len(parts):
            parts[0, k], parts[1, k] = below, scale * (z * below + scale * density)
    return lower, upper, total


@inline
def _skewed(table: Floats, x: float, parts: Floats, work: Floats) -> tuple[float, float, float]:
    masses, locations, scales, log_heights = table[0], table[1], table[2], table[3]
    nus, skews, shifts, stretches, narrowings = table[4], table[5], table[6], table[7], table[8]
    ts, densities, areas, starts, fractions = work[3], work[4], work[5], work[6], work[7]
    lower = upper = total = 0.0
    for first in range(0, len(masses), LANES):
        count = min(LANES, len(masses) - first)
        store(work, 0, doubles(1))
        store(work, 1, doubles(1))
        store(work, 2, doubles(0))
        for lane in range(count):
            k = first + lane
            nu, centred = nus[k], stretches[k] * (x - locations[k]) + shifts[k] * scales[k]
            side, width = 1 + math.copysign(1, centred) * skews[k], scales[k] * narrowings[k]
            t = min(abs(centred) / (side * width), _FURTHEST)
            log_density = log_heights[k] - (nu + 1) / 2 * math.log1p(t * t / nu)
            ts[lane], densities[lane] = math.copysign(t, centred), math.exp(log_density)
            area = side * t * densities[lane] * width / stretches[k]
            if t * t * (nu + 8) > 6 * nu:
                work[0, lane], work[1, lane], work[2, lane] = nu / 2, 0.5, nu / (nu + t * t)
                areas[lane], starts[lane] = area / nu, 0.0
            else:  # the middle is quicker
                work[0, lane], work[1, lane], work[2, lane] = 0.5, nu / 2, t * t / (nu + t * t)
                areas[lane], starts[lane] = -area, side / 2
        store(work, 7, _fraction(load(work, 0), load(work, 1), load(work, 2)))
        for lane in range(count):
            k, t, outer = first + lane, ts[lane], starts[lane] + areas[lane] * fractions[lane]
            sign = math.copysign(1, t)
            below, above = (outer, 1 - outer) if sign < 0 else (1 - outer, outer)
            lower, upper = lower + masses[k] * below, upper + masses[k] * above
            total += masses[k] * densities[lane]
            if len(parts):
                unit, spread = scales[k] / stretches[k], (1 + sign * skews[k]) * narrowings[k]
                beyond = spread**2 * (nus[k] + t * t) / (nus[k] - 1) * densities[lane] * unit
                partial_mean = unit * (sign * shifts[k] * outer - beyond)
                parts[0, k], parts[1, k] = below, (x - locations[k]) * below - partial_mean
    return lower, upper, total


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
