"""A mixture's moments, chances and quantiles, from its table as `error_laws` makes it."""

import math

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.kernels.compiler import driver, kernel, plain_bool
from tempervol.engine.kernels.error_laws import WORK, evaluate_at

_MOST_STEPS = 200
_CLOSE = 1e-5  # in log odds. Newton's step from there leaves about its square


@kernel
def moments(table: Floats) -> tuple[float, float, float]:
    """The mean, the standard deviation, and a typical distance from the mean, which a few wide
    components do not sway."""
    mean = variance = logs = 0.0
    for k in range(table.shape[1]):
        mean += table[0, k] * table[1, k]
    for k in range(table.shape[1]):
        distance = math.hypot(table[2, k], table[1, k] - mean)
        variance += table[0, k] * distance**2
        logs += table[0, k] * math.log(distance)
    return mean, math.sqrt(variance), math.exp(logs)


@driver
def evaluate(table: Floats, points: Floats, out: Floats) -> None:
    """Fill `out` (2, points) with the chance below each, and the chance above."""
    work = np.empty(WORK)
    for k in range(len(points)):
        out[0, k], out[1, k], _ = evaluate_at(table, points[k], plain_bool(False), work[:0], work)


@driver
def solve(
    table: Floats,
    probability: float,
    guess: float,
    shape: tuple[float, float, float],
    parts: Floats,
) -> tuple[float, float, float]:
    """A quantile, by Newton's method on the log odds within a bracket. `shape` is from `moments`.

    Unless `parts` is empty, it is filled in at the quantile, as by `evaluate_at`. Then the density
    and the mean of max(quantile - return, 0) are returned with it.
    """
    (centre, deviation, core), work = shape, np.empty(WORK)
    reach = deviation / math.sqrt(min(probability, 1 - probability))  # Chebyshev's bound
    lowest, highest, wanted = (
        centre - reach,
        centre + reach,
        math.log(probability / (1 - probability)),
    )
    x = newton = guess
    for _ in range(_MOST_STEPS):
        below, above, density = evaluate_at(table, x, plain_bool(True), work[:0], work)
        below, above = max(below, 1e-300), max(above, 1e-300)
        excess = math.log(below / above) - wanted
        newton = x - excess / (density / (below * above) + 1e-300)
        if abs(excess) < _CLOSE or highest - lowest < 1e-12 * core:
            break
        lowest, highest = (x, highest) if excess < 0 else (lowest, x)
        middle = (math.asinh((lowest - centre) / core) + math.asinh((highest - centre) / core)) / 2
        x = newton if lowest < newton < highest else centre + core * math.sinh(middle)
    x, overshoot = min(max(newton, lowest), highest), 0.0
    if len(parts):
        density = evaluate_at(table, x, plain_bool(True), parts, work)[2]
        for k in range(table.shape[1]):
            overshoot += table[0, k] * parts[1, k]
    return x, density, overshoot
