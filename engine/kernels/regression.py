"""Weighted least squares for each particle, with weights exponent / exp(x).

Regressors are shaped (1, regressors, time) if all particles share them, and otherwise
(groups, regressors, time, 16). Sums are in double precision: the weights span many magnitudes.
"""

import numpy as np

from tempervol.engine.arrays import Array, Floats, Singles
from tempervol.engine.kernels.compiler import kernel
from tempervol.engine.kernels.elementary import exp
from tempervol.engine.kernels.layout import own
from tempervol.engine.kernels.simd import LANES, doubles, load, narrow, store, widen
from tempervol.engine.kernels.threads import launch

_TILE = 64  # steps whose weights stay in the first-level cache


def normal_equations(
    states: Singles, exponents: Floats, regressors: Array, values: Floats, particles: int
) -> tuple[Floats, Floats]:
    """X'WX (particles, regressors, regressors) and X'Wy (particles, regressors)."""
    groups, count = len(states), regressors.shape[1]
    sums = np.zeros((groups, count, count + 1, LANES))
    inputs = states, np.ascontiguousarray(exponents), regressors, np.ascontiguousarray(values), sums
    size = states.size * (8 + count * count) // 32
    launch(_add_up, groups, size, *inputs, scratch=[(2, _TILE)], scratch_type=np.float64)
    by_particle = np.moveaxis(sums, 3, 1).reshape(-1, count, count + 1)[:particles]
    lower = by_particle[..., :count]
    return lower + np.tril(lower, -1).swapaxes(1, 2), by_particle[..., count]


@kernel
def _add_up(
    first: int,
    stop: int,
    states: Singles,
    exponents: Floats,
    all_regressors: Array,
    values: Floats,
    sums: Floats,
    work: Floats,
) -> None:
    weights, weighted = work[0], work[1]
    for group in range(first, stop):
        regressors = all_regressors[own(all_regressors, group)]
        for start in range(0, len(values), _TILE):
            size = min(_TILE, len(values) - start)
            for t in range(size):
                precision = widen(exp(0 - load(states[group], start + t)))
                store(weights, t, precision * load(exponents, start + t))
            for row in range(len(regressors)):
                out, total = sums[group, row], doubles(0)
                for t in range(size):
                    term = load(weights, t) * widen(load(regressors[row], start + t))
                    store(weighted, t, term)
                    total += term * load(values, start + t)
                store(out, len(regressors), load(out, len(regressors)) + total)
                for column in range(0, row + 1, 2):  # two at once hides the latency of a sum
                    other = min(column + 1, row)
                    left, right = load(out, column), load(out, other)
                    for t in range(size):
                        left += load(weighted, t) * widen(load(regressors[column], start + t))
                        right += load(weighted, t) * widen(load(regressors[other], start + t))
                    store(out, column, left)
                    store(out, other, right)


def residuals(values: Floats, regressors: Array, coefficients: Floats) -> Singles:
    """y - X b as a block, for `coefficients` shaped (groups, regressors, 16)."""
    out = np.empty((len(coefficients), len(values), LANES), np.float32)
    inputs = np.ascontiguousarray(values), regressors, coefficients, out
    launch(_subtract, len(out), out.size * coefficients.shape[1] // 16, *inputs)
    return out


@kernel
def _subtract(
    first: int, stop: int, values: Floats, all_regressors: Array, coefficients: Floats, out: Singles
) -> None:
    for group in range(first, stop):
        regressors = all_regressors[own(all_regressors, group)]
        for t in range(len(values)):
            rest = load(values, t)
            for row in range(len(regressors)):
                rest -= load(coefficients[group], row) * widen(load(regressors[row], t))
            store(out[group], t, narrow(rest))
