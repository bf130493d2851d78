"""Summaries of a cloud's weighted draws."""

import math

import numpy as np

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.elementary import EXP_LIMIT

_NO_SPREAD = 1e-7  # as a share of a parameter's size: what single precision can tell apart


@kernel
def summarise_draws(
    draws: Floats, particles: Array, weights: Floats, probabilities: Floats, out: Floats
) -> None:
    """Fill each row of `out` with a mean, an sd and quantiles. Each row of `draws` is in order,
    and `particles` says whose they are.

    Each draw stands at the middle of its weight, with straight lines between.
    """
    for row in range(len(draws)):
        shift = square = below = last_level = 0.0
        middle, last, found = draws[row, len(weights) // 2], draws[row, 0], 0
        for place in range(len(weights)):
            value, weight = draws[row, place], weights[np.uint32(particles[row, place])]
            below, part = below + weight, weight * (value - middle)
            shift, square, level = (
                shift + part,
                square + part * (value - middle),
                below - weight / 2,
            )
            while found < len(probabilities) and probabilities[found] < level:
                share = (probabilities[found] - last_level) / (level - last_level)
                out[row, 2 + found], found = last + share * (value - last), found + 1
            last, last_level = value, level
        for place in range(found, len(probabilities)):
            out[row, 2 + place] = last
        out[row, 0], out[row, 1] = middle + shift, math.sqrt(max(square - shift * shift, 0.0))


@kernel
def examine(parameters: Floats, weights: Floats, ends: Singles) -> tuple[bool, bool]:
    """Whether all is finite. And whether most of the states have run beyond any volatility, or the
    particles agree on a parameter to the last digits."""
    flaws, agree, astray = 0, False, 0.0
    for row in range(len(parameters)):
        first, shift, square = parameters[row, 0], 0.0, 0.0
        for particle in range(len(weights)):
            gap = parameters[row, particle] - first
            shift += weights[particle] * gap
            square += weights[particle] * gap * gap
        flaws += not math.isfinite(shift)
        agree |= square - shift * shift <= (_NO_SPREAD * (first + shift)) ** 2
    beyond = 0
    for process in range(ends.shape[0]):
        for draw in range(ends.shape[1]):
            for particle in range(len(weights)):
                beyond += not abs(ends[process, draw, particle]) <= EXP_LIMIT
    for particle in range(len(weights) if beyond else 0):
        far = False
        for end in ends[:, :, particle].flat:
            flaws, far = flaws + (not math.isfinite(end)), far or bool(abs(end) > EXP_LIMIT)
        astray += far * weights[particle]
    return not flaws, agree or astray > 0.5
